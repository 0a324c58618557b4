"""Fitting the parameters of a process to observations.

Each kind of data has a folder: `times/` for consensus times, winners and trajectories, `surveys/`
for the nodes' opinions at a few times, and `logs/` for who changed when. They do not import each
other, and all have these parts.

    prepare.py      From observations to the loss.
    loss.py         The loss, as a JAX function that users may call.
    objective.py    The same as `Evidence`: a function of the unknowns, which can be refined around
                    an optimum and appraised there.

`solve/` is the one path that takes any evidence to its optima, intervals and notes. Above it,
`fit.py`, `loss.py`, `likelihood.py`, `result.py` and `compare.py` are what users see. Below the
kinds, `nodes/` has what surveys and logs have in common, their tests among it. `shared/` has the
unknowns and the form of the findings, and `search/` has what works on any smooth loss.

The data come in through `observation.py`, whose checks are in `validation.py`, or from a file
through `read.py`. Surveys and logs pass through `panels/` on their way.

A new kind of data is a new folder with those parts, a field of `Problem`, `Objective` and `Loss`,
and a score.
"""
