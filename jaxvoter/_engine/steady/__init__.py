"""The loop that takes time averages as a chain runs.

Begin with `averaging.py`, which runs a chain and keeps its sums. `gauges.py` measures one state,
and `starts.py` lets the chains of one run begin in different ways.
"""
