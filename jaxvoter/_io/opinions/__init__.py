"""Reading who held what: initial states, surveys, logs and observed consensus times.

`states` reads an initial state. A table of observations is opened by `kind`, which also tells
whether it is for `surveys` or for `consensus_times` to read, unless `logs` has found it to be its
own. All give plain arrays and records, of which `read_observations` makes `Observation`s.
`covariates` reads numbers about the nodes, and `respondents` matches the ids in a table to the
nodes.

The readers take a list of `notes`, and add to it whatever they had to assume. Their errors begin
in lower case, as in "it has no rows", because the caller puts the file's name in front.
"""
