"""However the chains are divided, batched or traced, they give the same results."""

import os
import signal
import subprocess
import sys
import textwrap
import types

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from reference import GRAPHS, Chain, assert_joint_law, network, rates

import jaxvoter as jv
from jaxvoter._engine.dual.dual import AbstractDualLoop
from jaxvoter._engine.forward.forward import ForwardLoop
from jaxvoter._engine.running.division import Resources
from jaxvoter._engine.running.runner import Runner
from jaxvoter._process.process import Process
from jaxvoter._simulate import placement
from jaxvoter._simulate.loops import build_loop
from jaxvoter._simulate.placement import Demand, Placement, place
from jaxvoter._simulate.request import parse_request

pytestmark = pytest.mark.unoptimised

NET = jv.ucm(200, 2.5)
KEY = jax.random.key(0)
KEYS = jax.vmap(lambda chain: jax.random.fold_in(KEY, chain))(jnp.arange(12))


def python(code, **environment):
    """Starts `code` in a process of its own, for what cannot be changed once JAX is running."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_division_of_work_changes_nothing(method, monkeypatch):
    def run(chains=12, **options):
        runs = jv.simulate(NET, jv.Fitness(1.0), key=KEY, chains=chains, method=method, **options)
        return np.c_[runs.time, runs.winner][:12]

    expected = run()
    assert len(set(expected[:, 0])) == 12
    for options in ({"threads": 1}, {"threads": 3, "chains": 70}, {"chunk_size": 1}, {"memory": 1}):
        assert np.array_equal(run(**options), expected)
    np.testing.assert_allclose(run(schedule="lockstep"), expected, rtol=1e-5)

    # With so small a budget, every call returns after one block and the next one resumes.
    for loop in (ForwardLoop, AbstractDualLoop):
        monkeypatch.setattr(loop, "events_per_call", 1)
    assert np.array_equal(run(), expected)

    def chain(key, alpha):
        one = jv.run_chain(NET, jv.Fitness(alpha), key=key, method=method)
        return jnp.stack([one.time, one.winner])

    nested = jax.jit(jax.vmap(jax.vmap(chain, (0, None)), (None, 0)))(KEYS, jnp.array([1.0, 0.0]))
    np.testing.assert_allclose(nested[0], expected, rtol=1e-5)
    assert not np.allclose(nested[1], expected)


def test_lockstep_gives_the_same_trajectories_and_estimates():
    net = network("undirected")
    options = {"key": 0, "chains": 8}
    paths = [
        jv.simulate(net, jv.Voter(), save_at=[0.5, 2], schedule=s, **options).trajectory
        for s in ("sequential", "lockstep")
    ]
    np.testing.assert_allclose(paths[0].by_degree, paths[1].by_degree)
    times = [
        jv.dual.consensus_time(NET, jv.Voter(), schedule=s, **options).value
        for s in ("sequential", "lockstep")
    ]
    assert times[0] == pytest.approx(times[1], rel=1e-5)


def test_several_devices_and_sharded_keys():
    code = """
        import jax, numpy as np, jaxvoter as jv
        from jax.sharding import Mesh, NamedSharding, PartitionSpec
        from jaxvoter._engine.running.sequential import SequentialRunner as Runner
        used = set()
        original = Runner.run
        def noting_the_device(runner, state, keys):
            used.update(state[0].devices())
            return original(runner, state, keys)
        Runner.run = noting_the_device
        net = jv.ucm(100, 2.5)
        key = jax.random.key(0)
        for method in ("forward", "dual"):
            used.clear()
            def run(**options):
                runs = jv.simulate(net, jv.Voter(), key=key, chains=600, method=method, **options)
                return runs.time
            spread = run()
            assert len(used) == 2
            assert np.array_equal(spread, run(devices=jax.devices()[:1]))
        keys = jax.vmap(lambda c: jax.random.fold_in(key, c))(np.arange(8))
        mesh = Mesh(jax.devices(), "chains")
        keys = jax.device_put(keys, NamedSharding(mesh, PartitionSpec("chains")))
        chain = lambda k: jv.run_chain(net, jv.Voter(), key=k, schedule="lockstep").time
        times = jax.jit(jax.vmap(chain))(keys)
        assert len(times.devices()) == 2
        np.testing.assert_allclose(times, spread[:8], rtol=1e-5)
    """
    with python(code, JAX_NUM_CPU_DEVICES="2") as process:
        assert process.wait() == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_run_that_would_take_days_and_import_sets_nothing():
    code = """
        import signal, jax
        signal.signal(signal.SIGINT, signal.default_int_handler)
        before = dict(jax.config.values)
        from jaxvoter import *
        assert {name: jax.config.values[name] for name in before} == before
        from jaxvoter._base.progress import Progress
        Progress.update = lambda *_: print("running", flush=True)
        try:
            simulate(ucm(100, 2.5), Voter(), key=0, chains=4, zealots={0: 0, 1: 1}, max_time=1e11)
        except KeyboardInterrupt:
            raise SystemExit(42)
    """
    with python(code) as process:
        try:
            assert "running" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 42
        finally:
            process.kill()


def test_a_chain_passes_four_billion_events():
    process = Process(NET, jv.Fitness(1.0))
    request = parse_request(process, "forward")
    loop = build_loop(
        process, request, lambda _: Placement("sequential"), strict=True, shared=False
    ).loop

    @jax.jit
    def run(loop, key, skipped):
        chain = loop.start(loop.blank(), tuple(key))
        chain = eqx.tree_at(lambda c: c.clock.count, chain, skipped)
        chain, _ = loop.advance(chain, np.uint32(0), np.int32(2**30))
        return loop.finish(chain)

    for key in np.arange(16, dtype=np.uint32).reshape(8, 2):
        early, late = (run(loop, key, np.uint32(skipped)) for skipped in (0, 2**32 - 1024))
        events = float(late["events"]) - (2**32 - 1024)
        assert late["finished"]
        assert abs(events - 200 * late["time"]) < 6 * np.sqrt(events) + 600
        assert late["time"] != early["time"]


@pytest.mark.lightly_optimised
def test_memory_budget_bounds_the_chains_in_flight(monkeypatch):
    made = []
    new_state = Runner.new_state

    def counted(runner):
        made.append(runner)
        return new_state(runner)

    monkeypatch.setattr(Runner, "new_state", counted)
    for memory, workers in ((3000, 1), (2**30, 5)):
        made.clear()
        jv.simulate(NET, jv.Fitness(1.0), key=KEY, method="forward", memory=memory, threads=5)
        assert len(made) == workers
    with pytest.raises(ValueError, match="GiB"):
        jv.simulate(NET, jv.Fitness(1.0), key=KEY, chains=10**9)


def test_progress_bar_shows_only_when_wanted(capsys):
    for wanted in (None, True):
        jv.simulate(NET, jv.Fitness(1.0), key=KEY, chains=12, progress=wanted)
        assert ("chain" in capsys.readouterr().err) == bool(wanted)


def accelerator(gigabytes=60):
    return types.SimpleNamespace(
        platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 10**9}
    )


@pytest.mark.parametrize(
    ("work", "chains", "host_cores", "gigabytes", "expected"),
    [
        ("copies", 1, 8, 60, "host"),
        ("copies", 100, 2, 60, "parallel"),
        ("copies", 10**5, 8, 60, "lockstep"),
        ("rule", 100, 8, 60, "host"),
        ("rule", 10**5, 8, 60, "lockstep"),
        ("rule", 10**5, 8, 1, "host"),  # where too few chains fit
        ("rule", 10**5, 128, 60, "host"),
        ("unequal hops", 4096, 8, 60, "host"),
        ("changes", 10**6, 1, 60, "host"),
    ],
)
def test_auto_takes_the_least_nominal_cost(
    work, chains, host_cores, gigabytes, expected, monkeypatch
):
    monkeypatch.setattr(placement, "cores", lambda: host_cores)
    resources = Resources([accelerator(gigabytes)])
    demand = Demand(work, 10_000, chains)
    chosen = place("auto", demand, resources, may_use_host=True)
    assert ("host" if chosen.on_host else chosen.schedule) == expected
    assert place("auto", demand, resources, may_use_host=False).lockstep
    assert place("auto", demand, Resources(jax.devices()), True) == Placement("sequential")


def test_an_ensemble_leaves_an_accelerator_that_it_cannot_fill(monkeypatch):
    local = jax.local_devices
    gpu = accelerator()
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: local() if backend else [gpu])
    runs = jv.simulate(NET, jv.Fitness(1.0), key=KEY, chains=12)
    assert runs.record["ran_on"] == {"platform": "cpu", "schedule": "sequential"}


def test_parallel_blocks_give_the_same_chains_with_zealots_and_noise():
    options = {"key": 0, "chains": 4, "final_state": True, "zealots": {0: 1}}
    for extra in ({"noise": 0.1, "save_at": [0.3, 30.0]}, {}):
        sequential, parallel = (
            jv.simulate(NET, jv.Weighted(1.0), schedule=schedule, **options, **extra)
            for schedule in ("sequential", "parallel")
        )
        for a, b in zip(jax.tree.leaves(sequential), jax.tree.leaves(parallel)):
            np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("method", "x64"), [("forward", False), ("forward", True), ("dual", True)])
def test_traced_network_and_parameters_under_strict_promotion(method, x64):
    def chain(net, theta, x, key):
        return jv.run_chain(
            net,
            jv.Weighted(theta) if x64 else jv.Fitness(-theta),
            key=key,
            initial=x,
            method=method,
        )

    with (
        jax.enable_x64(x64),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        keys = jax.random.split(KEY, 4000)
        runs = jax.jit(jax.vmap(chain, (None, None, None, 0)))(network("directed"), -1.5, 0.3, keys)
        assert runs.time.dtype == (np.float64 if x64 else np.float32)
    assert_joint_law(
        jax.tree.map(np.asarray, runs),
        Chain(rates(*GRAPHS["directed"], "weighted" if x64 else "fitness")),
        0.3,
    )


def test_bad_traced_input_ends_unfinished():
    def chain(net, alpha, state):
        return jv.run_chain(net, jv.Fitness(alpha), key=KEY, initial=state)

    chain = jax.jit(jax.vmap(chain, (None, 0, 0)))
    good = network("directed")
    states = np.array([[1, 0, 0, 1, 0], [1, 0, 0, 1, 0], [1, -1, 0, 1, 0], [3] * 5])
    alphas = jnp.array([1.0, np.nan, 1.0, 1.0])
    runs = chain(good, alphas, states)
    assert runs.finished.tolist() == [True, False, False, True]
    assert runs.time[1:].tolist() == [np.inf, np.inf, 0]
    assert runs.winner[1:].tolist() == [-1, -1, 3]

    two_sources = jv.Network.from_edges([(0, 2), (1, 2), (2, 3), (3, 4)], directed=True)
    assert not chain(two_sources, alphas, states).finished.any()


@pytest.mark.parametrize(
    ("net", "model", "options", "message"),
    [
        (nx.Graph([(0, 1), (2, 3)]), jv.Voter(), {}, "disconnected.*largest_component"),
        (nx.empty_graph(3), jv.Voter(), {}, "isolated"),
        (nx.DiGraph([(0, 2), (1, 2)]), jv.Voter(), {}, "2 source components.*strong"),
        (nx.Graph(), jv.Voter(), {}, "empty"),
        (nx.DiGraph([(0, 1)]), jv.Weighted(-1), {}, "in-degree 0"),
        (NET, jv.Generalized(a=lambda k: 4 - k), {}, r"a\(\d+\) is -"),
        (NET, jv.Generalized(s=lambda k, q: k * np.nan), {}, "nan"),
        (NET, jv.PerNode(fitness=[1, 2]), {}, "2 entries for 200"),
        (NET, jv.PerNode(accept=[1, 2]), {}, "net.arcs"),
        (NET, jv.PerNode(fitness=np.zeros(200)), {}, "some fitness is positive"),
        (NET, jv.Fitness(60), {}, "milder"),
        (NET, jv.Fitness(14), {"method": "forward"}, 'method="dual"'),
        (NET, jv.Weighted(-40), {}, "would not end"),
        (nx.barbell_graph(12, 5), jv.Weighted(8), {}, "hardly ever"),
        (NET, jv.Voter(), {"initial": 1.5}, "fraction"),
        (NET, jv.Voter(), {"initial": np.nan}, "finite"),
        (NET, jv.Voter(), {"initial": [0, 1]}, "each of the 200"),
        (NET, jv.Voter(), {"initial": np.full(200, -1)}, "-1 is 0 here"),
        (NET, jv.Voter(), {"initial": jv.Seeds(["7"])}, "Did you mean 7"),
        (NET, jv.Voter(), {"initial": jv.Exactly(201)}, "more than"),
        (NET, jv.Voter(), {"chains": 0}, "chains"),
        (NET, jv.Voter(), {"max_time": -1}, "negative"),
        (NET, jv.Voter(), {"save_at": [2, 1]}, "increasing"),
        (NET, jv.Voter(), {"save_at": [2], "max_time": 1}, "past max_time"),
        (NET, jv.Voter(), {"method": "dual", "save_at": [1]}, "cannot give trajectories"),
        (NET, jv.Voter(), {"method": "dual", "initial": jv.Seeds([1])}, "fixed initial state"),
        (NET, jv.Voter(), {"method": "fast"}, "one of"),
    ],
)
def test_bad_input_names_its_cause(net, model, options, message):
    with pytest.raises(ValueError, match=message):
        jv.simulate(net, model, key=0, **options)


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_max_time_lets_a_disconnected_network_run(method):
    graph = nx.empty_graph(5)
    graph.add_edge(0, 1)
    runs = jv.simulate(graph, jv.Fitness(1.0), key=0, chains=4000, max_time=50.0, method=method)
    assert abs(runs.finished.mean() - 1 / 8) < 5 * np.sqrt(7 / 64 / 4000)
    assert np.all(runs.time[~runs.finished] == 50)


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
def test_a_chain_follows_from_its_own_key_under_any_generator(impl):
    net = jv.ucm(20, 2.5)
    key = jax.random.key(3, impl=impl)
    times = [
        jv.simulate(net, jv.Voter(), key=key, chains=24, threads=threads).time for threads in (1, 2)
    ]
    np.testing.assert_array_equal(*times)
    assert times[0][17] == jv.run_chain(net, jv.Voter(), key=jax.random.fold_in(key, 17)).time
