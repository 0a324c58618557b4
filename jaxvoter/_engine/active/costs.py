"""When a chain should skip its null events, and when the forward loop is faster.

Both loops are exact, and the process has no memory. So a chain may pass from one to the other after
any block, for any reason that lies in its past. The reason is a count of nominal costs and never a
real clock, so that a chain still depends on its key alone.

While it skips, a chain keeps a *credit*. Each change adds what the forward loop would have spent in
waiting for it, and takes off its own cost. When the credit is gone the forward loop takes over. It
hands back after a *stint* that is many times as dear as counting all the rates again and losing the
first credit. So skipping is tried again and again, and wastes a few percent if it never pays.

The costs are in nanoseconds of one CPU core, by rules of thumb. They decide the speed and the
numbers for a key, but not the law.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.types import Values

_COST_OF_COPY = 7.0  # an event of the forward loop in plain copying
_COST_OF_DECISION = 18.0  # one that depends on the state: under adoption or a rule
_COST_OF_DRAW = 80.0  # of the next change
_COST_OF_RATE = 25.0  # finding one node's rate and entering it in the tree
_COST_OF_ARC = 2.0  # in counting the tallies

_TRIALS_IN_A_STINT = 24
# No stint has fewer events for each node.
LEAST_STINT = _TRIALS_IN_A_STINT * 2 * _COST_OF_RATE / _COST_OF_DECISION
_MOST_TRIALS_IN_CREDIT = 4  # so that a long quiet spell does not pay for a long busy one

# What a block may cost if the chain never switches, so that Ctrl-C is seen even among hubs.
_ALLOWANCE = 1e7


def cost_of_event(only_copies: bool) -> float:
    return _COST_OF_COPY if only_copies else _COST_OF_DECISION


def cost_of_change(listeners: Values | np.floating) -> Values:
    return _COST_OF_DRAW + _COST_OF_RATE * (listeners.astype(float) + 1)


def cost_of_counting(nodes: Values, arcs: Values) -> Values:
    """That of the tallies and the rates of a whole state."""
    return _COST_OF_RATE * nodes.astype(float) + _COST_OF_ARC * arcs.astype(float)


class Costs(eqx.Module):
    """The terms on which a chain switches.

    Attributes:
        event: The cost of an event of the forward loop.
        earning: The cost of its events in unit time.
        first_credit: What skipping may lose before it has gained anything.
        most_credit: The most that it may save up.
        stint: The events that the forward loop makes before skipping is tried again.
    """

    event: Values
    earning: Values
    first_credit: Values
    most_credit: Values
    stint: Values

    @classmethod
    def of(cls, event: float, rate: Values, block: Values, nodes: Values, arcs: Values) -> "Costs":
        """For a forward loop whose events come at this `rate`, in blocks of this size."""
        # A chain of the forward loop costs at least this: a start, one block and its replay.
        first_credit = _COST_OF_RATE * nodes.astype(float) + 2 * event * block.astype(float)
        trial = first_credit + cost_of_counting(nodes, arcs)
        return cls(
            event=jnp.asarray(event),
            earning=event * rate,
            first_credit=first_credit,
            most_credit=_MOST_TRIALS_IN_CREDIT * trial,
            stint=jnp.minimum(_TRIALS_IN_A_STINT * trial / event, 2.0**31).astype(jnp.uint32),
        )


def credit_of_next_block(costs: Costs | None, credit: Array) -> Array:
    """What a block starts with, if the last left `credit`. Without `costs` nothing switches."""
    if costs is None:
        return jnp.full_like(credit, _ALLOWANCE)
    return jnp.minimum(credit, costs.most_credit)
