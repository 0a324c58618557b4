"""Shares a fixed budget of initial persuasion among the nodes of a clustered network.

Each node is won over at the start with a chance of its own, and the chances add up to the budget.
optax climbs the gradient of the mean share that holds the opinion some sweeps later, under the
q-voter rule. Fresh chains then set the result beside seeding the hubs and seeding evenly.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import optax
import report

import jaxvoter as jv

SIZE = 1000
BUDGET = 100  # the expected number of nodes that are won over
SWEEPS = 5.0
RULE = jv.QVoter(2)
MARGIN = 1e-3  # a chance of exactly 0 or 1 has no gradient


def chances(logits: jax.Array) -> jax.Array:
    """Chances that add up to the budget. Newton's method finds the shift that makes them do so."""

    def shifted(shift: jax.Array) -> jax.Array:
        return MARGIN + (1 - 2 * MARGIN) * jax.nn.sigmoid(logits + shift)

    def newton(shift: jax.Array, _: None) -> tuple[jax.Array, None]:
        excess, slope = jax.value_and_grad(lambda x: jnp.log(shifted(x).sum() / BUDGET))(shift)
        return shift - jnp.clip(excess / slope, -1, 1), None

    shift, _ = jax.lax.scan(newton, jnp.zeros(()), length=30)
    return shifted(shift)


def optimised(net: jv.Network, steps: int, chains: int) -> np.ndarray:
    def loss(logits: jax.Array, key: jax.Array) -> jax.Array:
        how = {"key": key, "chains": chains, "max_time": SWEEPS, "initial": chances(logits)}
        return -jv.expectation(lambda state: state.mean(), net, jv.Voter(), rule=RULE, **how)

    optimizer = optax.adam(0.3)

    @jax.jit
    def step(
        logits: jax.Array, state: optax.OptState, key: jax.Array
    ) -> tuple[jax.Array, optax.OptState]:
        updates, state = optimizer.update(jax.grad(loss)(logits, key), state)
        return optax.apply_updates(logits, updates), state

    logits = jnp.zeros(SIZE)
    state = optimizer.init(logits)
    for key in jax.random.split(jax.random.key(0), steps):
        logits, state = step(logits, state, key)
    return np.asarray(chances(logits))


if __name__ == "__main__":
    given = report.options(__doc__).parse_args()
    graph = nx.powerlaw_cluster_graph(SIZE, 3, 0.8, seed=0)
    net = jv.Network.from_networkx(graph)
    steps, chains = (2, 100) if given.quick else (150, 10_000)
    best, seconds = report.timed(optimised, net, steps, chains)

    hubs = np.zeros(SIZE, int)
    hubs[np.argsort(-net.degrees, kind="stable")[:BUDGET]] = 1
    plans = {"optimised": best, "the hubs": hubs, "evenly": BUDGET / SIZE}
    times = np.linspace(0, SWEEPS, 11)
    shares = {}
    for seed, (name, initial) in enumerate(plans.items(), start=1):
        how = {"key": seed, "chains": chains, "initial": initial, "save_at": times}
        runs = jv.simulate(net, jv.Voter(), rule=RULE, max_time=SWEEPS, **how)
        shares[name] = runs.trajectory.shares[:, :, 1]

    print(f"Clustering {nx.average_clustering(graph):.2f}; optimising took {seconds:.0f} s")
    rows = [[name, *map(jv.Estimate.of_mean, share.T[[0, -1]])] for name, share in shares.items()]
    report.print_table("Mean share, on fresh chains", ["plan", "at first", "in the end"], rows)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for name, share in shares.items():
        mean = jv.Estimate.of_mean(share)
        left.errorbar(times, mean.value, 2 * mean.stderr, fmt="-", capsize=3, label=name)
    left.set(xlabel="time, in sweeps", ylabel="mean share, ±2 s.e.", ylim=0)
    left.legend()
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, SIZE)
    right.semilogx(net.degrees + jitter, best, ".", alpha=0.5)
    right.axvline(net.degrees[hubs == 1].min(), color="C1", label="least degree of a hub")
    right.set(xlabel="degree", ylabel="optimised chance of being won over")
    right.legend()
    report.save(figure, given.out, "persuasion")
