"""Prints a digest of each of many results, for whichever jaxvoter is on the path.

`unchanged.py` runs it on two versions of the code. It uses public names only, so that it works on
any commit since 0.3.0. An error, a warning and printed text all count as part of a result.
"""

import contextlib
import functools
import hashlib
import io
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import jaxvoter as jv

Cases = Iterator[tuple[str, Callable[[], object]]]
call = functools.partial

KARATE = Path(__file__).parents[1] / "examples" / "karate.txt"
MODELS = [jv.Voter(), jv.Moran(), jv.LinkUpdate(), jv.Fitness(1.0), jv.Weighted(-0.5)]
RULES = [jv.QVoter(2, 0.1), jv.Majority(), jv.Threshold(0.4), jv.Glauber(0.3), jv.DeathBirth(1.5)]
STARTS = [0.3, jv.Exactly(5), jv.Shares([0.2, 0.3, 0.5]), jv.AllDifferent(), jv.Seeds([0, 1])]
OPTIONS = [
    {"zealots": {0: 1, 1: 0}},
    {"noise": 0.1, "noise_shares": [0.3, 0.7]},
    {"selection": 1.5},
    {"adoption": [[1, 0.5], [2, 1]], "noise": 0.05, "zealots": {2: 1}},
]


@functools.cache
def network(name: str) -> jv.Network:
    if name == "karate":
        return jv.read_network(KARATE, quiet=True)
    if name == "ucm":
        return jv.ucm(300, 2.5)
    if name == "large":  # past the sizes that share the smallest program
        return jv.ucm(5000, 2.3)
    size = 8 if name == "tiny" else 60
    rng = np.random.default_rng(0)
    ring = [(node, (node + 1) % size) for node in range(size)]
    edges = np.concatenate([ring, rng.integers(size, size=(2 * size, 2))])
    weight = rng.lognormal(size=len(edges))
    with warnings.catch_warnings(action="ignore"):
        return jv.Network.from_edges(edges, weight=weight, directed=name != "weighted")


def networks() -> Cases:
    for size, gamma, k_max in [(50, 2.0, 30), (1000, 2.1, 400), (100_000, 2.5, None), (12, 0, 9)]:
        yield f"ucm {size}", call(jv.ucm, size, gamma, k_max=k_max)
    yield "ucm in parts", lambda: jv.ucm(500, 2.5, k_min=1).largest_component()
    for name in ("karate", "weighted", "directed"):
        net = network(name)
        yield f"{name} through networkx", call(jv.Network.from_networkx, net.to_networkx(), True)
        yield f"{name} through scipy", call(jv.Network.from_scipy, net.to_scipy(), weight=True)
        yield f"{name} reweighted", call(net.with_weights, np.arange(net.num_edges))
    sparse = jv.Network.from_networkx(nx.gnp_random_graph(200, 0.008, seed=0, directed=True))
    yield "strong component", call(sparse.largest_component, strong=True)
    yield "disconnected", call(jv.simulate, sparse, jv.Voter(), key=0)
    yield "two sources", call(jv.simulate, sparse.largest_component(), jv.Voter(), key=0)
    yield "stack", lambda: jv.stack([network("karate"), network("directed"), sparse])
    yield "power law", call(jv.DegreeDistribution.power_law, 1e12, 2.5)


def simulations() -> Cases:
    run = call(jv.simulate, key=3, chains=12)
    names = ("karate", "weighted", "directed", "ucm")
    for name, model, method in itertools.product(names, MODELS, ("forward", "dual")):
        yield f"{method} {name} {model}", call(run, network(name), model, method=method)
    net = network("ucm")
    for model, method in itertools.product((jv.Voter(), jv.Fitness(1.0)), ("forward", "dual")):
        yield f"{method} annealed {model}", call(run, jv.Annealed(net), model, method=method)
        yield f"{method} large {model}", call(run, network("large"), model, method=method, chains=2)
    for start, method in itertools.product(STARTS, ("forward", "dual")):
        yield f"{method} {start}", call(run, net, jv.Fitness(1.0), initial=start, method=method)
    for method, schedule in [
        ("forward", "lockstep"),
        ("forward", "parallel"),
        ("dual", "lockstep"),
    ]:
        chosen = {"method": method, "schedule": schedule}
        yield f"{method} {schedule}", call(run, net, jv.Fitness(1.0), **chosen)

    for start, method in itertools.product((0.5, jv.Exactly(1)), ("active", "switching")):
        chosen = {"method": method, "initial": start, "selection": 1.5}
        yield f"{method} {start}", call(run, net, jv.Moran(), **chosen)

    watch = call(run, save_at=[0, 1, 7], final_state=True)
    for options in OPTIONS:
        yield f"options {options}", call(watch, net, jv.Fitness(1.0), **options)
    for name, rule in itertools.product(("ucm", "directed"), RULES):
        yield f"{name} {rule}", call(watch, network(name), jv.Voter(), rule=rule, noise=0.1)
    three = jv.Shares([0.2, 0.3, 0.5])
    yield "majority of three", call(watch, net, jv.Voter(), rule=jv.Majority(), initial=three)
    yield "observe", call(watch, net, jv.Voter(), observe=lambda state: state[:9])

    for model in (jv.Voter(), jv.Fitness(1.0)):
        estimate = {"net": network("large"), "model": model, "key": 0, "chains": 4}
        yield f"mean {model}", call(jv.dual.consensus_time, **estimate)
        yield f"curve {model}", call(jv.dual.consensus_curve, fractions=[0.1, 0.5], **estimate)
        yield f"fixation {model}", call(jv.dual.fixation_time, **estimate)
        yield f"seeded {model}", call(jv.dual.consensus_time, initial=jv.Seeds([0]), **estimate)


def traced() -> Cases:
    keys = jax.random.split(jax.random.key(0), 3)
    alphas = jnp.array([-1.0, 0.0, 1.5])
    for name, method in itertools.product(("ucm", "directed"), ("forward", "dual")):

        def chain(key: jax.Array, alpha: float, name: str = name, method: str = method) -> object:
            return jv.run_chain(network(name), jv.Fitness(alpha), key=key, method=method)

        yield f"vmap {name} {method}", call(jax.jit(jax.vmap(chain)), keys, alphas)

    def with_rule(key: jax.Array, q: float) -> object:
        return jv.run_chain(network("ucm"), jv.Voter(), key=key, rule=jv.QVoter(q), max_time=5.0)

    yield "vmap of a rule", call(jax.jit(jax.vmap(with_rule)), keys, alphas + 2)
    nets = jv.stack([jv.ucm(size, 2.5) for size in (50, 80, 120)])
    on_stack = jax.vmap(lambda net, key: jv.run_chain(net, jv.Moran(), key=key))
    yield "vmap of a stack", call(jax.jit(on_stack), nets, keys)

    functions = {
        "hmf": call(jv.hmf.consensus_time, network("ucm")),
        "pair": call(jv.pair.consensus_time, network("ucm")),
        "meeting": call(jv.meeting.consensus_time, network("karate")),
        "exact": call(jv.exact.consensus_time, network("tiny")),
        "selection": call(jv.exact.exit_probability, network("tiny"), selection=2.0),
        "rule": call(jv.exact.exit_probability, network("tiny"), initial=0.3, rule=jv.QVoter(2)),
        "solve": lambda model: jv.hmf.solve(network("ucm"), model, [1.0], jv.Seeds([0])).sum(),
        "mean state": lambda model: jv.exact.mean_state(
            network("directed"), model, [1.0, 30.0], jv.Seeds([0])
        )[..., 1].sum(),
    }
    for name, function in functions.items():
        yield f"grad {name}", call(jax.jit(jax.value_and_grad(function)), jv.Fitness(0.5))


def theories() -> Cases:
    functions = [
        *(jv.hmf.consensus_time, jv.hmf.conserved_weights, jv.hmf.seed_exit_probability),
        *(jv.pair.consensus_time, jv.pair.active_links),
        *(jv.meeting.consensus_time, jv.meeting.selection_slope, jv.exact.conserved_weights),
    ]
    names = ("karate", "weighted", "directed")
    for function, name, model in itertools.product(functions, names, MODELS):
        label = f"{function.__module__}.{function.__name__} {name} {model}"
        yield label, call(function, network(name), model)
    for name in names:
        arguments = (network(name), jv.Fitness(1.0), [1, 1e4], jv.Seeds([0]))
        yield f"mean state {name}", call(jv.exact.mean_state, *arguments, noise=1e-4)
    for options in [{}, *OPTIONS, *({"rule": rule, "noise": 0.1} for rule in RULES)]:
        tiny = (network("tiny"), jv.Fitness(1.0))
        yield f"distribution {options}", call(jv.exact.distribution, *tiny, [0.5, 3], **options)
        yield f"stationary {options}", call(jv.exact.stationary, *tiny, **options)
        yield f"exact time {options}", call(jv.exact.consensus_time, *tiny, **options)
    solve = call(jv.hmf.solve, network("ucm"), jv.Fitness(1.0), [1, 5], 0.7)
    yield "solve, measured", call(solve, mixing="measured")
    yield "solve with a rule", call(solve, rule=jv.Majority(), noise=0.3)
    yield "density", call(jv.hmf.density, network("ucm"), jv.Voter(), [10, 100, 1000])


def fits() -> Cases:
    def to_times(using: str, **options: object) -> jv.FitResult:
        seen = []
        for key, name in enumerate(("karate", "ucm")):
            runs = jv.simulate(network(name), jv.Fitness(1.0), key=key, chains=60, max_time=500)
            seen.append(jv.Observation(network(name), runs))
        return jv.fit(jv.Fitness(0.0), seen, using=using, key=0, **options)

    def to_surveys(**options: object) -> jv.FitResult:
        net = network("ucm")
        waves = {"save_at": [0, 1, 3], "observe": lambda state: state}
        runs = jv.simulate(net, jv.Fitness(1.0), key=0, chains=1, noise=0.1, **waves)
        states = np.array(runs.trajectory.observed[0], int)
        states[1, ::10] = -1
        seen = jv.Observation(net, states=states, save_at=waves["save_at"])
        return jv.fit(jv.Fitness(0.0), [seen], **options)

    for using in ("hmf", "pair", "meeting", "simulation"):
        yield from aspects_of_a_fit(f"fit by {using}", call(to_times, using))
    yield from aspects_of_a_fit("fit with a unit", call(to_times, "hmf", time_unit="fit"))
    yield from aspects_of_a_fit("fit to surveys", call(to_surveys, noise=0.1))
    yield from aspects_of_a_fit("fit to surveys, with the noise", call(to_surveys, noise="fit"))


def aspects_of_a_fit(name: str, fit: Callable[[], jv.FitResult]) -> Cases:
    """Separate cases from one fit, so that a new label in a plot cannot hide a changed number."""
    result = functools.cache(fit)
    # The first case computes the fit, and so it is the one that records the fit's warnings.
    yield f"{name}: text", lambda: str(result())
    yield f"{name}: numbers", lambda: (result().best, result().alternatives)
    for plot in (jv.plot.fit, jv.plot.loss_profile):
        yield f"{name}: plot.{plot.__name__}", lambda plot=plot: picture(plot, result())


def picture(plot: Callable[..., object], *arguments: object) -> np.ndarray:
    canvas = FigureCanvasAgg(Figure())
    plot(*arguments, ax=canvas.figure.subplots())
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def pictures() -> Cases:
    net = network("ucm")
    model = jv.Fitness(1.0)
    runs = jv.simulate(net, model, key=0, chains=50, save_at=[0, 1, 7])
    times = jv.Estimate(np.array([61.0, 165.0]), np.array([2.0, 5.0]))
    for plot, arguments in [
        (jv.plot.consensus_times, (runs, net, model)),
        (jv.plot.trajectories, (runs, net, model)),
        (jv.plot.consensus_curve, (net, model)),
        (jv.plot.exit_probability, (net, model)),
        (jv.plot.scaling, ([100, 300], times)),
        (jv.plot.phase_diagram, (jv.Weighted,)),
    ]:
        yield f"plot.{plot.__name__}", call(picture, plot, *arguments)


def digest(case: Callable[[], object]) -> str:
    """Whether the case gives a result or an error, and a hash of every bit of that."""
    printed = io.StringIO()
    with warnings.catch_warnings(record=True) as warned, contextlib.redirect_stderr(printed):
        warnings.simplefilter("always", UserWarning)
        try:
            result = case()
        except (TypeError, ValueError) as error:
            result = error

    hashed = hashlib.sha256(printed.getvalue().encode())
    for warning in warned:
        hashed.update(str(warning.message).encode())
    for leaf in jax.tree.leaves(result):
        if isinstance(leaf, np.ndarray | np.generic | jax.Array):
            hashed.update(f"{leaf.dtype} {leaf.shape}".encode() + np.asarray(leaf).tobytes())
        else:
            hashed.update(repr(leaf).encode())
    if isinstance(result, jv.Ensemble):
        hashed.update(repr(result).encode())
    return f"{'error' if isinstance(result, Exception) else 'result'} {hashed.hexdigest()[:16]}"


GROUPS = {
    group.__name__: group for group in (networks, simulations, traced, theories, fits, pictures)
}

if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        for label, case in GROUPS[group]():
            print(f"{label}\t{digest(case)}", flush=True)
