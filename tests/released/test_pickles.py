"""What any release pickled loads whole, and today's pickles name no private module."""

import inspect
import io
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from make_pickles import values

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

DATA = Path(__file__).parents[1] / "data"
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]


def sample(release):
    return pickle.loads((DATA / f"objects-{release}.pickle").read_bytes())


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_of_a_release_give_what_they_gave_then(release):
    found, then = sample(release)
    now = values(found)
    assert jax.tree.structure(now) == jax.tree.structure(then)
    np.testing.assert_allclose(jax.tree.leaves(now), jax.tree.leaves(then), rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("release", RELEASES)
def test_they_work_with_what_came_later(release):
    found, _ = sample(release)
    net = found["network"]
    assert list(net.labels) == list("abcde")
    assert jax.tree.structure(net) == jax.tree.structure(
        jv.Network.from_networkx(net.to_networkx())
    )
    assert jv.simulate(net, found["models"][3], key=0, chains=2, rule=jv.QVoter(2)).finished.all()
    assert "chains of Fitness" in repr(found["ensemble"])
    assert all("Observation(40 nodes" in repr(seen) for seen in found["observations"])
    first, second, *_ = found["fits"]
    assert (first.tested, second.tested) == (True, False)
    assert first.restricted == (True, False, False)
    assert "alpha" in repr(first)
    for fit in found["fits"][2:]:  # those to surveys
        assert "changed" in jv.plot.fit(fit).get_ylabel()
        assert jv.plot.loss_profile(fit).get_xlabel() in fit.value
        assert fit.loss(fit.model, noise=30.0) != fit.loss(fit.model)
    assert "deadline" in jv.plot.fit(first).get_ylabel()


def test_they_load_in_a_process_that_has_imported_nothing():
    code = "import pickle, sys; [pickle.load(open(path, 'rb')) for path in sys.argv[1:]]"
    subprocess.run([sys.executable, "-c", code, *DATA.glob("*.pickle")], check=True)


def test_new_pickles_name_nothing_that_may_move():
    modules = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    found, _ = sample(RELEASES[-1])
    chances = jv.Observation(found["network"], [1.0], initial=np.full(5, 0.5))
    classes = [one for name in jv.__all__ if inspect.isclass(one := getattr(jv, name))]
    contacts = jv.TemporalNetwork.from_snapshots([found["network"]], 1.0)
    jv.exact.survival(contacts, jv.Voter(), 1.0)  # which fills its caches
    everything = [found, chances, contacts, 2 * found["estimates"][0], classes]
    Watching(io.BytesIO(pickle.dumps(everything))).load()
    assert {module for module in modules if module.startswith("jaxvoter")} == {"jaxvoter"}
