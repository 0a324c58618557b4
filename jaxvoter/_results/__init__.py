"""What simulation returns."""

# Pickles made by release 0.1.0 look for these classes here.
from .estimates import Estimate as Estimate
from .runs import Chain as Chain
from .runs import Ensemble as Ensemble
from .runs import Trajectory as Trajectory
