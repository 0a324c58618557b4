"""`log_likelihood`: the exact likelihood of a log, as a plain JAX function of the process."""

from collections.abc import Hashable, Mapping

import jax.numpy as jnp
import numpy as np

from .._base.checks import as_time_unit, is_concrete, warn
from .._base.types import MatrixLike, RealLike, RealsLike, Values
from .._process.abstract_model import AbstractModel, as_model
from .._process.rules import AbstractRule
from .._theory.precision import precisely
from .logs.loss import Pace, total_loss
from .logs.possible import impossible_change
from .logs.prepare import reduce_logs
from .nodes.dynamics import checked_process
from .observation import Observation, warn_of_another_unit
from .shared.arguments import Arguments, as_zealots
from .shared.unknowns import Conditions


@precisely
def log_likelihood(
    model: AbstractModel,
    observation: Observation,
    *,
    time_unit: RealLike = 1.0,
    zealots: Mapping[Hashable, Hashable] | None = None,
    noise: RealLike | None = None,
    noise_shares: RealsLike | None = None,
    adoption: MatrixLike | None = None,
    selection: RealLike | None = None,
    rule: AbstractRule | None = None,
) -> Values:
    """The exact log-likelihood of a log of who changed when, given its initial state.

    It is the sum of the logs of the changes' rates, less the integral over time of the total rate
    of change. Any parameter may be traced, so `jax.jit`, `jax.vmap` and `jax.grad` work on it.

    The first call for an observation reduces its log, in O(changes x degree), and the observation
    keeps the result. So close over the observation, and do not pass it through `jax.jit`.

    Args:
        model: Who copies whom and how often.
        observation: An `Observation` with `changes`. If it has several runs, they are added up.
        time_unit: The length of a sweep in the log's unit of time.
        zealots: The labels of nodes that never change, each with its opinion in the log's codes.
        noise: The rate per sweep at which each node takes a random opinion.
        noise_shares: The probabilities of those opinions, equal by default. Here and below, the
            opinions are numbered in the order of `observation.opinions`.
        adoption: The factor `[own, other]` on the rate of each copy.
        selection: How many times as fast opinion 1 is copied as opinion 0.
        rule: What a node does in place of copying, such as `QVoter(2.0)`.

    Returns:
        A scalar, in float64 unless it is traced. It is minus infinity if the process rules out some
        change. Outside a trace, a warning then names that change. It is also minus infinity if a
        traced parameter is out of range, so that a sampler which overshoots can turn back.

    Raises:
        ValueError: If the observation holds no log, or an untraced argument is invalid.

    Example:
        ```python
        import jax

        path = jv.Network.from_edges([(0, 1), (1, 2), (2, 3)])
        changes = ([0.4, 0.9], [1, 2], [1, 1])  # the times, the nodes and their new opinions
        seen = jv.Observation(path, initial=[1, 0, 0, 0], changes=changes, until=2.0)
        slope = jax.grad(lambda alpha: jv.log_likelihood(jv.Fitness(alpha), seen))(0.5)
        ```
    """
    if not isinstance(observation, Observation) or observation.changes is None:
        raise ValueError(
            "log_likelihood takes one Observation of a log, as in Observation(net, initial=state, "
            "changes=(times, nodes, opinions), until=end). For other data, use Loss."
        )
    time_unit = as_time_unit(time_unit)
    warn_of_another_unit([observation], time_unit)

    given = Arguments(
        model=as_model(model),
        rule=rule,
        selection=selection,
        adoption=adoption,
        time_unit=1.0,  # the reduction does not depend on it
        noise=noise,  # type: ignore[arg-type]
        noise_shares=noise_shares,
        zealots=as_zealots(zealots),
        fixed=(),
        bounds=None,
    )
    conditions = Conditions(**{name: getattr(given, name) for name in Conditions._fields})
    (log,) = reduce_logs([observation], given).each
    conditions = conditions._replace(time_unit=time_unit)
    process = checked_process(log.ground, log.zealots, conditions, len(log.opinions))

    value = -total_loss(log.rows, log.stints.arcs, Pace.on(log.stints, process), strict=False)
    if not is_concrete(value):
        is_defined = process.valid() & ~jnp.isnan(value)
        return jnp.where(is_defined, value, -np.inf)

    if value == -np.inf:
        warn(f"The log-likelihood is -inf. {impossible_change(log, [conditions])}")
    return value
