"""The loop that runs the opinions forward in time.

Begin with `forward.py`, which runs a chain block by block. `chain.py` holds its state, and
`blocks.py` sets a block's size. `events.py` draws a block's events, and `copying.py` applies them.
Under a rule `tallies.py` applies them instead, with the counts of `counting.py` and the tables that
`rules.py` builds. `weights.py` says what each arc counts for, and `flips.py` turns the counts into
rates of change. `consensus.py` and `frozen.py` test for the end, and `observe.py` takes the
snapshots. `temporal.py` adapts the loop to networks that change in time. `notes.py` lets the loops
in `paths/` see each event.
"""
