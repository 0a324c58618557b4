"""Runs of the forward loop that follow every event, and not only where a chain ends up.

`changes` lists who changed when. `scores` adds up the gradient of each path's log-likelihood, with
the help of `probes`, and `means` turns that into the gradient of a mean over chains.

All of them draw the very events that the forward loop draws from the same key.
"""
