"""Argument checks, optional extras, random words and the limits of the machine."""
