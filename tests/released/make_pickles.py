"""Pickles one of every public object, with what each gave, as a sample for later releases.

Run it once for each release, with that release installed: `python make_pickles.py FOLDER`.
"""

import inspect
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxvoter as jv

EDGES = [("a", "b"), ("b", "c"), ("c", "a"), ("c", "d"), ("d", "e")]


def objects():
    net = jv.Network.from_edges(EDGES)
    larger = jv.ucm(40, 2.5)
    runs = jv.simulate(net, jv.Fitness(1.0), key=0, chains=6, save_at=[0, 1], final_state=True)
    seen = [
        jv.Observation(larger, [20, 31, 48, 60], finished=[1, 1, 1, 0], name="cut off"),
        jv.Observation(larger, [30, 4, 9], winners=[1, 0, 0], initial=jv.Seeds(range(9))),
        jv.Observation(jv.Annealed(larger), mean=25.0, stderr=2.0, initial=jv.Exactly(20)),
    ]
    with tempfile.TemporaryDirectory() as folder:
        study = {
            "chains": 4,
            "network": [{"generator": "ucm", "nodes": 30, "gamma": 2.5}],
            "model": [{"name": "voter"}],
        }
        swept = jv.sweep(study, folder)
    found = {
        "network": net,
        "weighted": jv.Network.from_edges(EDGES, weight=[1, 2, 3, 4, 5], directed=True),
        "annealed": jv.Annealed(net),
        "degrees": jv.DegreeDistribution.power_law(1e4, 2.5),
        "models": [
            *(jv.Voter(), jv.Moran(), jv.LinkUpdate(), jv.Fitness(1.5), jv.Weighted(-1.0)),
            jv.Generalized(f=np.square, b=jax.tree_util.Partial(pow, np.array(0.5))),
            jv.PerNode(fitness=[1, 2, 3, 4, 5]),
        ],
        "starts": [jv.Exactly(2), jv.Shares([0.2, 0.3, 0.5]), jv.AllDifferent(), jv.Seeds(["c"])],
        "chain": jv.run_chain(net, jv.Voter(), key=0, save_at=[1.0]),
        "ensemble": runs,
        "estimates": [runs.consensus_time, runs.exit_probability, jv.Estimate(1.0, 0.5)],
        "observations": seen,
        "fits": [
            jv.fit(jv.Fitness(0.0), seen, using="hmf"),
            jv.fit(jv.Fitness(0.0), seen[:1], key=0, effort=0.01, bounds={"alpha": (0, 2)}),
        ],
        "sweep": swept,
    }
    if hasattr(jv, "QVoter"):
        rules = (jv.QVoter(2, 0.1), jv.Majority(), jv.Glauber(0.5), jv.DeathBirth(1.5))
        found["rules"] = [*rules, jv.Threshold([0.1, 0.2, 0.3, 0.4, 0.5])]
        found["stack"] = jv.stack([net, larger])
    if "states" in inspect.signature(jv.Observation).parameters:
        states = np.random.default_rng(0).integers(2, size=(3, 40))
        found["observations"] = [*seen, jv.Observation(larger, states=states, save_at=[0, 1, 2])]
        found["fits"].append(jv.fit(jv.Fitness(0.0), found["observations"][-1:], noise=0.5, key=0))
    if hasattr(jv, "compare"):
        ruled = {"rule": jv.DeathBirth(1.0), "noise": "fit"}
        found["fits"].append(jv.fit(jv.Voter(), found["observations"][-1:], **ruled))
        found["ranking"] = jv.compare(dict(zip("ab", found["fits"][-2:])))
    if hasattr(jv, "TemporalNetwork"):
        found["models"].append(jv.Exposure())
        found["contacts"] = jv.TemporalNetwork.from_contacts(EDGES, range(5), duration=2)
        log = jv.simulate(found["contacts"], jv.Voter(), key=0, chains=2, changes=True)
        found["log on contacts"] = jv.Observation(found["contacts"], changes=log)
    if hasattr(jv, "steady_state"):
        found["steady"] = jv.steady_state(net, jv.Voter(), key=0, chains=8, noise=0.5)
        found["estimates"].append(found["steady"].binder)
    return found


def model_for(fit):
    return jv.Fitness(0.5) if "alpha" in fit.value else fit.model


def values(found):
    """Numbers that can be had only from objects that are whole."""
    net, voter = found["network"], jv.Voter()
    nets = [found[name] for name in ("network", "weighted")]
    numbers = {
        "networks": [np.asarray(jv.exact.conserved_weights(one, voter)) for one in nets],
        "degrees": [jv.hmf.effective_size(found[name], voter) for name in ("annealed", "degrees")],
        "models": [jv.exact.consensus_time(net, model) for model in found["models"]],
        "starts": [jv.exact.consensus_time(net, voter, start) for start in found["starts"]],
        "chain": [found["chain"].time, found["chain"].trajectory.shares],
        "ensemble": [found["ensemble"].consensus_time.value, found["ensemble"].final_state],
        "estimates": [(one.value, one.stderr) for one in found["estimates"]],
        "observations": jv.Loss(jv.Fitness(0.0), found["observations"][:3], using="hmf")(
            jv.Fitness(0.5)
        ),
        "fits": [(one.value, one.interval, one.loss(model_for(one))) for one in found["fits"]],
        "sweep": found["sweep"].summary[0]["time"],
        "rules": [
            jv.exact.distribution(net, voter, 1.0, rule=rule)[1] for rule in found.get("rules", ())
        ],
    }
    if "ranking" in found:
        numbers["ranking"] = [found["ranking"].score, found["fits"][-1].baseline_gain.value]
    if "steady" in found:
        numbers["steady"] = [found["steady"].correlation_time.value, found["steady"].shares.value]
    if "stack" in found:
        numbers["stack"] = jax.vmap(lambda one: jv.hmf.effective_size(one, voter))(found["stack"])
    return jax.tree.map(lambda part: np.asarray(part, float).tolist(), numbers)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    made = objects()
    path = Path(sys.argv[1], f"objects-{jv.__version__}.pickle")
    path.write_bytes(pickle.dumps((made, values(made))))
