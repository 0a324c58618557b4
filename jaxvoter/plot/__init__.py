"""Pictures of runs, theories and fits.

Each function draws on the Matplotlib axes given as `ax`, or on new ones, and all but `animation`
return those axes. So `jv.plot.fit(result).figure.savefig("fit.png")` saves a picture. They need the
`plot` extra.
"""

from ._fits import fit, loss_profile
from ._opinions import animation, opinions
from ._runs import consensus_times, final_shares, trajectories
from ._scaling import scaling
from ._steady import averages, order_histogram
from ._theory import consensus_curve, exit_probability, phase_diagram

__all__ = [
    "animation",
    "averages",
    "consensus_curve",
    "consensus_times",
    "exit_probability",
    "final_shares",
    "fit",
    "loss_profile",
    "opinions",
    "order_histogram",
    "phase_diagram",
    "scaling",
    "trajectories",
]
