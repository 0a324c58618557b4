"""Fitting the parameters of a model to observations."""
