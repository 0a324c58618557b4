"""Fitting to logs of who changed when, by their exact likelihood.

`rows` reduces a log once, to arrays that `loss` turns into the likelihood at any parameters.
`predictions` gives the search its slopes. `groups` has the counts that test a fit, and `scores`
the baseline. `possible` refuses a log that the process cannot have made, and `ties` finds the
changes whose order the times leave open.
"""
