"""Rules: what a node does about the opinions that it hears.

A rule is written for one node. `responses` applies it to all the nodes of a network.

A parameter that is out of range raises an error if it is concrete. A traced one cannot, so the
rule then gives NaN, which leaves a chain unfinished.
"""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.checks import is_concrete, real
from .._base.types import Flag, RealLike, RealsLike, Values
from .._pickles import public
from .description import described

# A share counts as reaching a value if it reaches this fraction of it, so that 3 sources of 10
# meet a threshold of 0.3 in any precision.
_NEARLY = 1 - 4e-6

# The least chance that `Glauber` gives. If rounding made it zero, a consensus that the rule can
# leave would be taken to last.
_LEAST_CHANCE = 1e-30


@public
class AbstractRule(eqx.Module):
    """What a node does when it wakes: the base class of every rule.

    Under a rule, node i wakes at the rate `sum_j c[i,j]` that the model gives it. For each opinion
    it sees a share: the part of that rate which comes from sources who hold the opinion. The rule
    turns those shares into the chances of the node's next opinion. So every rule combines with
    every model. A node that hears nobody never wakes.

    A new rule must supply only `probabilities`, written with `jax.numpy`. It is an Equinox module,
    and its float fields are the parameters that `jit`, `vmap` and `grad` see.

    Attributes:
        by_node: The names of the fields that may hold one value for each node, in place of a single
            number. `probabilities` then sees only the value of the node that wakes.

    Example:
        ```python
        class Cautious(jv.AbstractRule):
            power: float

            def probabilities(self, own, shares, degree):
                weights = shares**self.power
                return weights / weights.sum()


        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        chance = jv.exact.exit_probability(paw, jv.Voter(), 0.3, rule=Cautious(2.0))
        ```
    """

    by_node: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """The chance that one node, having woken, ends up with each opinion.

        The arguments are traced, so choose between values with `jnp.where` and not with `if`.

        Args:
            own: The node's opinion, an integer.
            shares: For each opinion, the part of the node's rate that comes from its holders. The
                shares sum to 1.
            degree: The node's number of sources, as a float.

        Returns:
            One chance for each opinion, the node's own included. They must not be negative, and
            must sum to 1.
        """

    def __repr__(self) -> str:
        return described(self)


@public
class QVoter(AbstractRule):
    """The q-voter rule: a node follows q sources, drawn with replacement, if they all agree.

    If they do not, it moves with chance `epsilon` to one of the other opinions. Among n opinions
    with the shares x, it thus takes an opinion m other than its own with the chance

        x_m^q + epsilon (1 - sum_l x_l^q) / (n - 1)

    Args:
        q: How many sources must agree. With two opinions it may be any positive number, and with
            more it must be whole. `QVoter(1)` is plain copying.
        epsilon: The chance of a change when they disagree, in [0, 1].

    Attributes:
        q: The number of sources, as an array of no dimensions.
        epsilon: The chance of a change without agreement, as an array of no dimensions.

    Raises:
        ValueError: If `q` or `epsilon` is out of range.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        chance = jv.exact.exit_probability(paw, jv.Voter(), 0.3, rule=jv.QVoter(2))
        ```
    """

    q: Values
    epsilon: Values

    def __init__(self, q: RealLike, epsilon: RealLike = 0) -> None:
        self.q = real(q, "q")
        self.epsilon = real(epsilon, "epsilon")
        _check_if_concrete(self.q > 0, f"q must be positive, not {q}.")
        _check_if_concrete((self.epsilon >= 0) & (self.epsilon <= 1), "epsilon must lie in [0, 1].")

    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """The chance of each other opinion by the formula above, and what is left for `own`."""
        opinions = len(shares)
        q_fits = (self.q % 1 == 0) | (opinions == 2)
        _check_if_concrete(q_fits, f"With {opinions} opinions, QVoter needs a whole q.")

        # A share of zero is kept out of the power, whose gradient need not be finite there.
        positive_shares = jnp.where(shares > 0, shares, 1)
        unanimous = jnp.where(shares > 0, positive_shares**self.q, 0)
        change = unanimous + self.epsilon * (1 - unanimous.sum()) / (opinions - 1)

        in_range = q_fits & (self.q > 0) & (self.epsilon >= 0) & (self.epsilon <= 1)
        return _or_staying(own, jnp.where(in_range, change, jnp.nan))


@public
class Majority(AbstractRule):
    """The majority rule: a node takes the opinion that has the largest share among its sources.

    The node's own opinion is not counted, and ties are broken uniformly. Shares within four parts
    in a million count as equal. A chain can freeze short of consensus, and
    `Ensemble.frozen_at` then says when.

    Example:
        ```python
        net = jv.read_network("examples/karate.txt")
        shares = jv.hmf.solve(net, jv.Voter(), [0, 5], 0.7, rule=jv.Majority(), noise=0.5)
        ```
    """

    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """Equal chances for the opinions of largest share, and none for the rest."""
        leading = (shares >= shares.max() * _NEARLY).astype(float)
        return leading / leading.sum()


@public
class Threshold(AbstractRule):
    """The threshold rule: a node changes if the other opinion has a large enough share.

    It is a rule for two opinions. A share within four parts in a million of a threshold meets it.
    A chain may freeze short of consensus, and `Ensemble.frozen_at` then says when.

    Args:
        up: The share of 1 at or above which a node that holds 0 takes 1. It is one number, or one
            for each node, and `inf` means never.
        down: Likewise, the share of 0 at which a node that holds 1 takes 0. By default it is `up`.

    Attributes:
        up: The thresholds for taking 1, as an array.
        down: The thresholds for taking 0, as an array.

    Raises:
        ValueError: If a threshold is negative.

    Example:
        A cascade from one seed, in which nobody goes back.

        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        rule = jv.Threshold(0.3, down=float("inf"))
        time = jv.exact.consensus_time(paw, jv.Voter(), jv.Seeds([3]), rule=rule)
        ```
    """

    up: Values
    down: Values
    by_node = ("up", "down")

    def __init__(self, up: RealLike | RealsLike, down: RealLike | RealsLike | None = None) -> None:
        self.up = _as_thresholds(up, "up")
        self.down = self.up if down is None else _as_thresholds(down, "down")

    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """Certainty of the other opinion if its share meets the threshold, and else of `own`."""
        _check_two_opinions(self, shares)
        needed = jnp.stack([self.down, self.up])
        met = (shares >= needed * _NEARLY).astype(float)
        return _or_staying(own, jnp.where(needed >= 0, met, jnp.nan))


@public
class Glauber(AbstractRule):
    """Glauber's dynamics of the Ising model, in which opinion 1 is spin up.

    It is a rule for two opinions. A node of degree k that hears a share x of 1 takes 1 with the
    chance

        1 / (1 + exp(-2 (field + beta k (2 x - 1))))

    If it weighs its sources equally, `k (2 x - 1)` is the sum of their spins. No consensus lasts,
    so `simulate` needs a horizon, unless `beta` is infinite.

    Args:
        beta: The coupling over the temperature. At 0 a node ignores its sources. At `inf` it
            follows their majority, and the field only sets the chance in a tie. As in `Majority`,
            shares within four parts in a million count as equal there.
        field: The external field over the temperature. A positive one favours opinion 1.

    Attributes:
        beta: The coupling, as an array of no dimensions.
        field: The external field, as an array of no dimensions.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        chances = jv.exact.stationary(paw, jv.Voter(), rule=jv.Glauber(0.4, field=0.1))
        ```
    """

    beta: Values
    field: Values

    def __init__(self, beta: RealLike, field: RealLike = 0) -> None:
        self.beta = _real_or_infinite(beta, "beta", ndim=0)
        self.field = real(field, "field")

    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """The chances of 0 and of 1 by the formula above, whatever the node holds."""
        _check_two_opinions(self, shares)
        # An infinite beta is kept out of the formula, where a tie would make it NaN.
        is_cold = jnp.abs(self.beta) == jnp.inf
        lead = shares[1] - shares[0]
        log_odds = 2 * (self.field + jnp.where(is_cold, 0, self.beta) * degree * lead)
        chances = jnp.maximum(jax.nn.sigmoid(jnp.stack([-log_odds, log_odds])), _LEAST_CHANCE)

        is_tie = shares.min() >= shares.max() * _NEARLY
        favours_one = (lead > 0) == (self.beta > 0)
        certainty = jnp.stack([~favours_one, favours_one]).astype(chances.dtype)
        return jnp.where(is_cold & ~is_tie, certainty, chances)


@public
class DeathBirth(AbstractRule):
    """Death-birth updating: a node dies, and its sources compete for its place by their fitness.

    It is a rule for two opinions. A node that hears a share x of 1 takes 1 with the chance

        r x / (r x + 1 - x)

    Args:
        r: The fitness of opinion 1, where that of opinion 0 is 1. `DeathBirth(1)` is plain copying.

    Attributes:
        r: The fitness of opinion 1, as an array of no dimensions.

    Raises:
        ValueError: If `r` is not positive.

    Example:
        ```python
        paw = jv.Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
        rule = jv.DeathBirth(1.5)
        fixation = jv.exact.exit_probability(paw, jv.Voter(), jv.Exactly(1), rule=rule)
        ```
    """

    r: Values

    def __init__(self, r: RealLike) -> None:
        self.r = real(r, "r")
        _check_if_concrete(self.r > 0, f"r must be positive, not {r}.")

    def probabilities(self, own: Array, shares: Array, degree: Array) -> Array:
        """The chances of 0 and of 1 by the formula above, whatever the node holds."""
        _check_two_opinions(self, shares)
        weights = jnp.stack([shares[0], self.r * shares[1]])
        return jnp.where(self.r > 0, weights / weights.sum(), jnp.nan)


def _or_staying(own: Array, change: Array) -> Array:
    """The chances of the other opinions, with what is left of 1 in the place of `own`."""
    staying = jnp.arange(len(change), dtype=jnp.int32) == own
    others = jnp.where(staying, 0, change)
    return jnp.where(staying, 1 - others.sum(), others)


def _as_thresholds(value: RealLike | RealsLike, name: str) -> Values:
    """`value` as floats that are not negative, but may be infinite."""
    thresholds = _real_or_infinite(value, name, ndim=None)
    _check_if_concrete(thresholds >= 0, f"{name} must not be negative.")
    return thresholds


def _real_or_infinite(value: RealLike | RealsLike, name: str, ndim: int | None) -> Values:
    if not is_concrete(value):
        return real(value, name, ndim)

    # `real` refuses infinity, so it is taken out for that check and then put back. Otherwise
    # `value` is passed as it came, for an error message to quote.
    given = np.asarray(value)
    is_infinite = (given == np.inf) | (given == -np.inf)
    if not is_infinite.any():
        return real(value, name, ndim)
    return np.where(is_infinite, given, real(np.where(is_infinite, False, given), name, ndim))


def _check_if_concrete(condition: Flag, message: str) -> None:
    if is_concrete(condition) and not np.all(condition):
        raise ValueError(message)


def _check_two_opinions(rule: AbstractRule, shares: Array) -> None:
    if len(shares) != 2:
        raise ValueError(
            f"{type(rule).__name__} is a rule for two opinions, but {len(shares)} are in play."
        )
