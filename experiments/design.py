"""Shares a fixed budget of weight among the edges of a clustered network, for a quick consensus.

optax descends the meeting theory's mean time, and the dual measures the result. Every edge keeps
a fifth of its weight, so that the network does not fall apart.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import optax
import report

import jaxvoter as jv

if __name__ == "__main__":
    given = report.options(__doc__).parse_args()
    graph = nx.random_geometric_graph(200, 0.13, seed=3)
    net, model = jv.Network.from_networkx(graph).largest_component(), jv.Voter()

    def weights(logits: jax.Array) -> jax.Array:
        return 0.2 + 0.8 * net.num_edges * jax.nn.softmax(logits)

    @jax.jit
    def step(logits: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
        slope = jax.grad(
            lambda x: jnp.log(jv.meeting.consensus_time(net.with_weights(weights(x)), model))
        )(logits)
        updates, state = optimizer.update(slope, state)
        return optax.apply_updates(logits, updates), state

    optimizer, path = optax.adam(0.05), [jnp.zeros(net.num_edges)]
    state = optimizer.init(path[0])
    for _ in range(4 if given.quick else 40):
        logits, state = step(path[-1], state)
        path.append(logits)
    marks = np.linspace(0, len(path) - 1, 5).astype(int)
    nets = [net.with_weights(weights(logits)) for logits in path]
    measured = [jv.dual.consensus_time(nets[i], model, key=int(i), chains=4000) for i in marks]
    theory = [jv.meeting.effective_size(one, model) * np.log(2) for one in nets]
    rows = [[i, f"{theory[i]:.1f}", time] for i, time in zip(marks, measured)]
    report.print_table("Mean consensus time", ["step", "meeting theory", "dual"], rows)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    left.plot(theory, label="meeting theory")
    left.errorbar(
        marks,
        [m.value for m in measured],
        [2 * m.stderr for m in measured],
        fmt="o",
        markersize=4,
        capsize=4,
        label="dual, ±2 s.e.",
    )
    left.set(xlabel="step of Adam", ylabel="mean consensus time", ylim=0)
    left.legend()
    places = np.array([graph.nodes[label]["pos"] for label in net.labels])
    for ends, weight in zip(net.edges, weights(path[-1])):
        right.plot(*places[ends].T, "k", linewidth=0.4 * float(weight) ** 0.7)
    right.set(title="the final weights", aspect=1, xticks=[], yticks=[])
    report.save(figure, given.out, "design")
