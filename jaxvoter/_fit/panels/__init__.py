"""Surveys and logs as users give them, brought into the one form that an `Observation` keeps.

For surveys, `build` has the steps. `frames` takes a DataFrame apart, with `layouts` to find its
nodes and `times` to read its times. `coding` numbers the answers.

`logs` does the same for a log of changes, and `timeline` puts its entries in order.
"""
