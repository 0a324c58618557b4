"""Parameter sweeps that can be stopped, resumed, grown and distributed.

`study` checks what the user wrote and makes a `grid` of it. Each `cell` of the grid is one
ensemble, whose id and random numbers follow from its description alone. So it does not matter where
or when `work` computes it, and `store` can tell which cells a folder holds already. `summary`
averages the cells, `cost` forecasts their work, and `sweep` has the public functions.

`influences` has the axes for noise, zealots, adoption and what is measured. `averages` says what is
kept of a steady state, and `curves` finds where the Binder cumulants of a summary cross.
"""
