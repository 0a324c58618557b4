"""Graphs: their type, their generators, and who can reach whom."""
