"""The noisy majority rule's transition on a scale-free network, beside mean-field theory."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import report

import jaxvoter as jv

if __name__ == "__main__":
    given = report.options(__doc__).parse_args()
    net, rule = jv.ucm(500 if given.quick else 20_000, 2.5), jv.Majority()
    times, noises = np.linspace(60, 100, 9), np.linspace(0.1, 2.7, 53)
    classes = jv.hmf.degree_distribution(net)

    def simulated(key: jax.Array, noise: jax.Array) -> jax.Array:
        run = {"initial": 1.0, "rule": rule, "noise": noise, "save_at": times}
        shares = jv.run_chain(net, jv.Voter(), key=key, **run).trajectory.shares
        return abs(2 * shares[:, 1] - 1).mean()

    def predicted(noise: jax.Array) -> jax.Array:
        x = jv.hmf.solve(net, jv.Voter(), times, 1.0, rule=rule, noise=noise)
        return (2 * x @ classes.probabilities - 1).mean()

    keys = jax.random.split(jax.random.key(0), (4, len(noises[::2])))
    order = jv.Estimate.of_mean(jax.vmap(jax.vmap(simulated), (0, None))(keys, noises[::2]))
    theory = jax.vmap(predicted)(noises)
    figure, ax = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    ax.plot(noises, theory, label="rate equation")
    ax.errorbar(
        noises[::2],
        order.value,
        order.stderr,
        fmt="o",
        markersize=4,
        label=f"{net.num_nodes:,} nodes",
    )
    ax.set(xlabel="noise", ylabel="|2 x - 1| over times 60 to 100", title="Majority() with noise")
    ax.legend()
    report.save(figure, given.out, "transition")
