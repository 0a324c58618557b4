"""Surveys as users give them, brought into the one form that an `Observation` keeps.

`build` has the steps. `frames` takes a DataFrame apart, with `layouts` to find its nodes and
`times` to read its times. `coding` numbers the answers.
"""
