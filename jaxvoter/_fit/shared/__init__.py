"""What every kind of data needs: the unknowns going in, and the findings coming out.

`choices` turns the user's `arguments` into the `unknowns`, which are blocks of `parameters`. It
takes their default `bounds`, which `domain` then narrows, and has any `covariates` checked.

Each kind of data has a `setting`, and offers its loss as `evidence`. If a prediction breaks down,
`failures` says where. Each of the `findings` is an optimum, with the `solution` that the user sees
and its `checks`. `scores` rank whole fits.
"""
