"""Fitting the parameters of a model to observations.

Each kind of data has a folder: `times/` for consensus times, winners and trajectories, and
`surveys/` for the nodes' opinions at a few times. The two do not import each other, and both have
the same parts.

    prepare.py      From observations to the loss.
    loss.py         The loss, as a JAX function of the parameters and the time unit.
    objective.py    The same loss as its search needs it, on a NumPy vector of unknowns.
    errors.py       Standard errors and intervals.
    checks.py       The test of the fit, and the notes on what is doubtful.
    fit.py          The method from start to end, which returns `Findings`.

Above them, `loss.py`, `fit.py` and `result.py` are the one public path. Below them, `shared/` has
the parameters and the form of the findings, and `search/` has what works on any smooth loss. The
data come in through `observation.py`, whose checks are in `validation.py`, or from a file through
`read.py`. Surveys pass through `panel.py`, which has `frames.py` take a DataFrame apart and
`coding.py` number the answers.

A new kind of data is a new folder with those parts, and a branch in `loss.py` and in `fit.py`.
"""
