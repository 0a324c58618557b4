"""The loop that draws only the events that change an opinion.

Begin with `active.py`, which runs a chain. `tree.py` draws a node in proportion to its rate,
`changes.py` makes a block of changes, and `seeds.py` starts a chain from a few nodes. `costs.py`
says when to hand over to the forward loop and back.
"""
