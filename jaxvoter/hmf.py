"""Heterogeneous mean-field theory (Moretti et al., arXiv:1206.3037).

The theory sees only the degrees. It treats all nodes of degree k as one class, and follows the
share x_k of each class that holds opinion 1:

    dx_k/dt = Σ_k' C(k,k') (x_k' - x_k),    C(k,k') = f(k) / <f> · P(k'|k) · a(k) b(k') s(k,k').

The functions f, a, b and s are those of `Generalized`, of which the named models are special cases,
and `<...>` is a mean over the degree distribution P(k). The shares soon settle on the conserved
quantity `ω = Σ_k z_k x_k`, which then drifts to 0 or 1 on the time scale N_eff.

On a large annealed network the theory is right. On a real one its times tend to be too low, which
`jaxvoter.pair` and `jaxvoter.meeting` correct. Its exponents are mostly good, but not for
`Weighted` with gamma > 3 and theta > gamma - 2, where it predicts a time that does not grow with N.

Everything works under `jit`, `vmap` and `grad`, in the model's parameters and in `initial`.
Untraced calls work in float64 and return NumPy values. Times are in sweeps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._base.arrays import capacity, gather, namespace, padded, safe_log
from ._base.checks import count, is_concrete, real, require, warn
from ._base.types import RealLike, RealsLike, Values
from ._network.degrees import DegreeDistribution, DegreesLike, as_population, degree_classes
from ._process.abstract_model import AbstractModel
from ._process.options import noise_rates
from ._process.responses import Response
from ._process.rules import AbstractRule, QVoter
from ._process.starts import StartLike
from ._theory import diffusion
from ._theory.class_rates import padded_classes
from ._theory.mean_field import MeanFieldSystem
from ._theory.precision import precisely
from ._theory.scaling import exponents

__all__ = [
    "consensus_time",
    "conserved_weights",
    "degree_distribution",
    "density",
    "effective_size",
    "exit_probability",
    "log_exponent",
    "scaling_exponent",
    "seed_exit_probability",
    "solve",
    "survival",
]

# Arrays are padded to a few sizes, so that another network or other times seldom compile again.
# These rules of thumb weigh that against the work spent on the padding.
_MAX_PADDED_CLASSES = 256  # for `solve`, whose steps may cost the cube of the number of classes
_LEAST_PADDED_TIMES = 1024  # for `survival` and `density`, which cost little at each time


def degree_distribution(net: DegreesLike) -> DegreeDistribution:
    """The degree classes of a network.

    Every array in this module that has an entry for each class lists them in this order, which is
    that of increasing degree.

    Args:
        net: A network, an `Annealed` one, or a `DegreeDistribution`, which is returned as it is.

    Returns:
        The distinct degrees, their frequencies P(k), and the number of nodes.

    Raises:
        ValueError: If the network is traced or has an isolated node.

    Example:
        ```python
        classes = jv.hmf.degree_distribution(jv.ucm(100, 2.5))
        mean_degree = classes.degrees @ classes.probabilities
        ```
    """
    if isinstance(net, DegreeDistribution):
        return net
    classes, _ = degree_classes(as_population(net))
    return classes


@precisely
def conserved_weights(net: DegreesLike, model: AbstractModel) -> Values:
    """The weight z_k of each degree class in the conserved quantity `ω = Σ_k z_k x_k`.

    It is the chance that the winning opinion descends from a node of that class. For a symmetric s,

        z_k ∝ P(k) k b(k) / (f(k) a(k)).

    For any other s, a linear system is solved.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.

    Returns:
        An array [class] that sums to 1, in the order of `degree_distribution(net)`. For a traced
        network, it is padded with zeros to one entry for each node.

    Raises:
        ValueError: If the network is directed, weighted or disconnected, or if the model's rates do
            not follow from the degrees or do not let every class reach every other. The other
            functions of a network and a model refuse the same.

    Example:
        ```python
        weights = jv.hmf.conserved_weights(jv.ucm(100, 2.5), jv.Moran())
        ```
    """
    return MeanFieldSystem(net, model).class_weights()


@precisely
def exit_probability(
    net: DegreesLike, model: AbstractModel, initial: StartLike = 0.5, *, opinion: int = 1
) -> Values:
    """The chance that an opinion wins, which is its conserved quantity `ω = Σ_k z_k x_k`.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        initial: Any start that `simulate` takes, or the chance of holding opinion 1 for each node
            or for each degree class. A `DegreeDistribution` takes no start that names nodes.
        opinion: The opinion that is to win.

    Returns:
        The probability, as a scalar. It is zero for an opinion that is not in play.

    Example:
        ```python
        net = jv.ucm(100, 2.5)
        chance = jv.hmf.exit_probability(net, jv.Voter(), jv.Seeds([0, 1]))
        ```
    """
    omega = MeanFieldSystem(net, model).omega(initial)
    in_play = count(opinion, "opinion", 0) < omega.size
    return omega[opinion] if in_play else np.zeros(())


@precisely
def seed_exit_probability(
    net: DegreesLike, model: AbstractModel, degree: RealLike | RealsLike | None = None
) -> Values:
    """The chance `E_1(k) = z_k / (N P(k))` that a single seed of degree k takes over.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        degree: The degree of the seed, or several degrees. Between two classes, the result is
            interpolated as a power law. By default there is one result for each class.

    Returns:
        Probabilities in the shape of `degree`, or else an array [class] in the order of
        `degree_distribution(net)`.

    Raises:
        ValueError: If `degree` lies outside the range of the network's degrees.

    Example:
        ```python
        degrees = jv.DegreeDistribution.power_law(1e6, gamma=2.5)
        leaf, hub = jv.hmf.seed_exit_probability(degrees, jv.Voter(), [3, 300])
        ```
    """
    system = MeanFieldSystem(net, model)
    log_chances = system.log_node_weights()
    if degree is None:
        return system.without_spare_classes(namespace(log_chances).exp(log_chances))

    degrees = system.classes.degrees
    degree = real(degree, "degree", None)
    inside = (degree >= degrees.min()) & (degree <= degrees.max())
    degree = require(degree, inside, "degree must lie between the least and the greatest degree.")

    # Spare classes repeat the least degree but come last, so the classes must be sorted.
    xp = namespace(degree, log_chances)
    order = degrees.argsort()
    return xp.exp(xp.interp(safe_log(degree), safe_log(degrees[order]), gather(log_chances, order)))


@precisely
def effective_size(net: DegreesLike, model: AbstractModel) -> Values:
    """The effective size N_eff, which sets the time scale of consensus.

    It is the size of the complete graph on which the voter model would take as long. For a
    symmetric s, with `<<...>>` a mean over both k and k',

        N_eff = N <f> <k> <k b / (f a)>² / <<s(k,k') k b(k) (k' b(k'))² / (f(k') a(k'))>>.

    For the voter model that is `N <k>² / <k²>`.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.

    Returns:
        N_eff, as a scalar in sweeps.

    Raises:
        ValueError: If N_eff overflows.

    Example:
        ```python
        degrees = jv.DegreeDistribution.power_law(1e9, gamma=2.5)
        size = jv.hmf.effective_size(degrees, jv.Fitness(-1.0))
        ```
    """
    return MeanFieldSystem(net, model).finite_effective_size()


@precisely
def consensus_time(net: DegreesLike, model: AbstractModel, initial: StartLike = 0.5) -> Values:
    """The mean time to consensus.

    For two opinions it is the paper's

        T = -N_eff (ω ln ω + (1 - ω) ln(1 - ω)),

    and for more it is `-N_eff Σ_q (1 - ω_q) ln(1 - ω_q)`, where ω_q is the chance that q wins.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        initial: Any start that `simulate` takes, or the chance of holding opinion 1 for each node
            or for each degree class. A `DegreeDistribution` takes no start that names nodes.

    Returns:
        The mean time, as a scalar in sweeps.

    Example:
        ```python
        import jax

        degrees = jv.DegreeDistribution.power_law(1e4, gamma=2.5)
        time = jv.hmf.consensus_time(degrees, jv.Fitness(1.0), initial=0.3)
        slope = jax.grad(lambda alpha: jv.hmf.consensus_time(degrees, jv.Fitness(alpha)))(1.0)
        ```
    """
    return MeanFieldSystem(net, model).consensus_time(initial)


@precisely
def survival(
    net: DegreesLike, model: AbstractModel, times: RealLike | RealsLike, initial: StartLike = 0.5
) -> Values:
    """The chance P(T > t) that two opinions have not yet reached consensus.

    This goes beyond the paper. It is Kimura's law for the diffusion that ω follows, so it holds
    where the mean time does. Its tail decays as `exp(-2 t / N_eff)`.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        times: A time t in sweeps, or an array of them in any order.
        initial: A start with two opinions, as in `consensus_time`.

    Returns:
        Probabilities in the shape of `times`.

    Raises:
        ValueError: If a time is negative, or the start does not have two opinions.

    Example:
        ```python
        undecided = jv.hmf.survival(jv.ucm(100, 2.5), jv.Voter(), [10, 100, 300])
        ```
    """
    scaled = _in_diffusion_units(net, model, times, initial)
    return _at_each_time(diffusion.survival, scaled.times, scaled.rarer_omega)


@precisely
def density(
    net: DegreesLike, model: AbstractModel, times: RealLike | RealsLike, initial: StartLike = 0.5
) -> Values:
    """The probability density of the consensus time, for two opinions.

    It is minus the derivative of `survival` in time.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        times: A time in sweeps, or an array of them in any order.
        initial: A start with two opinions, as in `consensus_time`.

    Returns:
        Densities per sweep, in the shape of `times`.

    Raises:
        ValueError: If a time is negative, or the start does not have two opinions.

    Example:
        ```python
        densities = jv.hmf.density(jv.ucm(100, 2.5), jv.Voter(), [10, 100, 300], initial=0.2)
        ```
    """
    scaled = _in_diffusion_units(net, model, times, initial)
    scaled_density = _at_each_time(diffusion.density, scaled.times, scaled.rarer_omega)
    return scaled_density / scaled.effective_size


@precisely
def solve(
    net: DegreesLike,
    model: AbstractModel,
    times: RealLike | RealsLike,
    initial: StartLike = 0.5,
    *,
    mixing: str = "uncorrelated",
    rule: AbstractRule | None = None,
    noise: RealLike | None = None,
    noise_shares: RealsLike | None = None,
) -> Values:
    """The share x_k(t) of each degree class that holds opinion 1, from the rate equation.

    Under plain copying the equation is `dx_k/dt = Σ_k' C(k,k') (x_k' - x_k)`, and every share
    tends to ω. It has no fluctuations, so it describes the mean of many runs and not the consensus
    that ends each one. The result has derivatives of any order and mode, and up to the fourth in
    `times`. With a rule or noise, those at a consensus are right up to the second.

    Args:
        net: A connected, undirected and unweighted network, an `Annealed` one, or a
            `DegreeDistribution`.
        model: Who copies whom, such as `Voter()`.
        times: A flat sequence of times in sweeps, in increasing order. The start is at time 0.
        initial: The start, as in `consensus_time`.
        mixing: "uncorrelated" for `P(k'|k) = k' P(k') / <k>`, or "measured" for the network's own
            P(k'|k), which needs a real network that is not traced.
        rule: What a node does with what it hears, as in `simulate`, for two opinions. A node of
            degree k then hears a binomial number of ones. By default it copies one neighbour.
        noise: The rate at which each node takes a random opinion, as in `simulate`.
        noise_shares: The chances of the two opinions under noise. By default they are equal.

    Returns:
        An array [time, class], with the classes in the order of `degree_distribution(net)`.

    Raises:
        ValueError: If `times` is empty, negative or out of order. With a rule or noise, also if
            there are more than two opinions, or if the degrees are traced or not whole.
            A derivative is refused if rounding would decide it, near an unstable fixed point.

    Example:
        ```python
        net = jv.ucm(100, 2.5)
        hubs = (net.degrees > 5).astype(int)
        shares = jv.hmf.solve(net, jv.Voter(), [0.0, 1.0, 5.0], initial=hubs)
        ```
    """
    system = MeanFieldSystem(net, model, mixing)
    times = _increasing_times(times)
    shares = system.class_shares(initial)
    if rule is None and noise is None and noise_shares is None:
        return _solve_copying(system, shares, times)

    from ._theory import rule_equation  # Diffrax takes a second to import

    if system.omega(initial).size > 2:
        raise ValueError("With a rule or noise, the rate equation is for two opinions.")
    response = Response.of(QVoter(1) if rule is None else rule, None, 2)
    inflow = noise_rates(noise, noise_shares)
    return rule_equation.solve(
        system.rates, system.classes.degrees, response, inflow, shares, times
    )


@precisely
def scaling_exponent(model: AbstractModel, gamma: RealLike | RealsLike) -> Values:
    """The exponent beta in `T ~ N^beta`, on networks with `P(k) ~ k^-gamma`.

    This gives the paper's phase diagram for `Fitness` and its three regions for `Weighted`, with
    its cutoff on the degree: `N^(1/2)` up to gamma = 3, and `N^(1/(gamma-1))` above. On the borders
    between regions, a power of ln N multiplies the result. An untraced call with a single gamma
    warns of that, and `log_exponent` gives the power.

    Args:
        model: `Voter`, `Moran`, `LinkUpdate`, `Exposure`, `Fitness` or `Weighted`.
        gamma: The exponent of the degree distribution, or an array of them. It must be above 1.

    Returns:
        beta, in the shape of `gamma`.

    Raises:
        ValueError: If the model is of another kind, or gamma is not above 1.

    Example:
        ```python
        beta = jv.hmf.scaling_exponent(jv.Weighted(1.0), gamma=2.5)
        ```
    """
    beta, log_power = exponents(model, gamma)
    if is_concrete(log_power) and np.ndim(log_power) == 0 and log_power != 0:
        warn(
            f"Here T ~ N^{float(beta):g} (ln N)^{float(log_power):g}: slopes approach beta slowly."
        )
    return beta


@precisely
def log_exponent(model: AbstractModel, gamma: RealLike | RealsLike) -> Values:
    """The power p in `T ~ N^beta (ln N)^p`, on networks with `P(k) ~ k^-gamma`.

    It is zero except on the borders of the phase diagram, where a moment of the degree diverges
    logarithmically.

    Args:
        model: `Voter`, `Moran`, `LinkUpdate`, `Exposure`, `Fitness` or `Weighted`.
        gamma: The exponent of the degree distribution, or an array of them. It must be above 1.

    Returns:
        p, in the shape of `gamma`.

    Raises:
        ValueError: If the model is of another kind, or gamma is not above 1.

    Example:
        ```python
        assert jv.hmf.log_exponent(jv.Voter(), gamma=3.0) == -1  # T ~ N / ln N
        ```
    """
    return exponents(model, gamma).log_power


def _increasing_times(times: RealLike | RealsLike) -> Values:
    """The `times` of `solve`, checked."""
    times = real(times, "times", 1)
    if not times.size:
        raise ValueError("times is empty: list the times at which x_k is wanted.")
    ordered = (times[0] >= 0) & (times[1:] >= times[:-1]).all()
    return require(times, ordered, "times must run from 0 up, in increasing order.")


def _solve_copying(system: MeanFieldSystem, shares: Values, times: Values) -> Values:
    """`solve` without a rule or noise."""
    from ._theory.rate_equation import integrate  # Diffrax takes a second to import

    if not is_concrete(system.rates, shares, times) or len(shares) > _MAX_PADDED_CLASSES:
        return system.without_spare_classes(integrate(system.rates, shares, times))

    rates, original = padded_classes(system.rates)
    path = integrate(rates, shares[original], padded(times, capacity(len(times)), "edge"))
    return _on_host(path)[: len(times), : len(shares)]


class _DiffusionUnits(NamedTuple):
    """A question about the law of T, as the diffusion sees it."""

    times: Values  # in units of N_eff
    rarer_omega: Values  # the conserved quantity of the opinion that is less likely to win
    effective_size: Values  # N_eff


def _in_diffusion_units(
    net: DegreesLike, model: AbstractModel, times: RealLike | RealsLike, initial: StartLike
) -> _DiffusionUnits:
    system = MeanFieldSystem(net, model)
    times = real(times, "times", None)
    omega = system.omega(initial)
    size = system.finite_effective_size()
    if omega.size != 2:
        raise ValueError("The law of the consensus time is given for two opinions only.")

    times = require(times, times >= 0, "times must not be negative.")
    return _DiffusionUnits(times / size, omega.min(), size)


def _at_each_time(law: Callable[[Values, Values], Values], times: Values, omega: Values) -> Values:
    """`law(times, omega)`, with the times flattened and padded so that it seldom compiles again."""
    values = law(padded(times.ravel(), capacity(times.size, _LEAST_PADDED_TIMES)), omega)
    return _on_host(values)[: times.size].reshape(times.shape)


def _on_host(values: Values) -> Values:
    """`values` in NumPy unless they are traced. JAX would compile each new way of slicing them."""
    return np.asarray(values) if is_concrete(values) else values
