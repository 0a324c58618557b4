"""Little is compiled, once, and kept."""

import os
import pty
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from reference import network

import jaxvoter as jv
from jaxvoter._engine.running import cache, programs

COMPILED = []  # an entry for each compilation in this process


def note_compilation(event, *_, **__):
    if "backend_compile" in event:
        COMPILED.append(event)


jax.monitoring.register_event_duration_secs_listener(note_compilation)


def everything(size):
    """Simulation and theory, with every shape and parameter depending on `size`."""
    graph = nx.relabel_nodes(nx.barabasi_albert_graph(size, 2 + size % 3, size), str)
    net = jv.Network.from_networkx(graph)
    model = jv.Fitness(size / 1000)
    jv.simulate(net, model, key=size, chains=size)
    jv.simulate(
        net, jv.Voter(), key=0, chains=size // 50, save_at=np.arange(size / 100), max_time=9
    )
    jv.dual.consensus_time(net, model, jv.Exactly(size // 3), key=0, chains=4)
    jv.pair.consensus_time(net, model)
    jv.exact.exit_probability(net, model, jv.Seeds(["3"]))
    jv.hmf.consensus_time(net, jv.Weighted(1.0), jv.Seeds(["3"]))
    jv.hmf.survival(net, model, np.arange(size))
    jv.hmf.solve(net, model, np.arange(size / 100), jv.Seeds(["3"]))
    jv.exact.consensus_time(nx.path_graph(3 + size % 5), model, jv.Exactly(1))


@pytest.mark.filterwarnings("ignore:The network is clustered")
@pytest.mark.unoptimised
def test_other_sizes_compile_nothing():
    everything(101)
    COMPILED.clear()
    for size in (102, 333, 700):
        everything(size)
    assert not COMPILED
    jax.jit(lambda x: x + 1)(1)
    assert COMPILED


def start(folder, *flags, **streams):
    """Starts the command line. Its last line has its compilations, and any slow imports."""
    code = """if True:
        import sys, jax
        from jaxvoter._cli import main
        names = []
        listen = jax.monitoring.register_event_duration_secs_listener
        listen(lambda name, *_, **__: names.append(name))
        assert main(["simulate", "--gamma", "2.5", *sys.argv[1:]]) == 0
        heavy = {"networkx", "scipy", "tqdm", "optax", "diffrax", "matplotlib"} & set(sys.modules)
        print(sum("backend_compile" in name for name in names), *heavy)
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX", "TF_"))}
    environment |= {"XDG_CACHE_HOME": str(folder), "HOME": str(folder)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen(
        [sys.executable, "-c", code, *flags], env=environment, text=True, **streams
    )


@pytest.mark.unoptimised
def test_the_command_compiles_one_program_and_keeps_it_for_other_networks(tmp_path):
    screen, terminal = pty.openpty()
    both = [start(tmp_path, "--ucm", "900", stderr=terminal), start(tmp_path, "--ucm", "900")]
    first, second = (process.communicate()[0].splitlines() for process in both)
    assert first[:-1] == second[:-1]
    assert {first[-1], second[-1]} <= {"0", "1"}
    # Either process may have been quick enough to store the program for the other.
    if first[-1] == "1":
        assert b"compiling" in os.read(screen, 999)
    else:
        assert second[-1] == "1"

    (entry,) = tmp_path.rglob("*.program")
    assert stat.S_IMODE(entry.parent.stat().st_mode) == 0o700
    told, errors = start(tmp_path, "--ucm", "80", "--chains", "700").communicate()
    assert (told.splitlines()[-1], errors) == ("0", "")
    assert start(tmp_path, "--ucm", "80", "--no-cache").communicate()[0].splitlines()[-1] == "1"


@pytest.fixture
def compilations(monkeypatch):
    """Runs a small ensemble as a new process would, and counts what it compiles."""
    expected = jv.simulate(network("undirected"), jv.Voter(), key=0, chains=5).time

    real_compile = programs._compile
    compiled = []  # the one program, which is really compiled only once to save time
    requests = []

    def counting_compile(*arguments):
        requests.append(arguments)
        if not compiled:
            compiled.append(real_compile(*arguments))
        return compiled[0]

    def count():
        requests.clear()
        with monkeypatch.context() as patch:
            patch.setattr(programs, "_programs", {})
            patch.setattr(programs, "_compile", counting_compile)
            runs = jv.simulate(network("undirected"), jv.Voter(), key=0, chains=5)
        assert np.array_equal(runs.time, expected)
        return len(requests)

    # While JAX's own cache is on, jaxvoter stores nothing.
    theirs = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    monkeypatch.setattr(cache, "_chosen", None)
    yield count
    jax.config.update("jax_compilation_cache_dir", theirs)
    compilation_cache.reset_cache()


def test_a_damaged_foreign_or_unwritable_cache_costs_only_time(compilations, tmp_path, monkeypatch):
    assert jv.enable_cache(tmp_path / "cache") == tmp_path / "cache"
    assert (compilations(), compilations()) == (1, 0)
    (entry,) = (tmp_path / "cache").iterdir()
    for damaged in (entry.read_bytes()[:-9], b"", entry.read_bytes().replace(b"\0\0", b"\0\1", 1)):
        entry.write_bytes(damaged)
        assert (compilations(), compilations()) == (1, 0)
    monkeypatch.setattr(cache, "MAX_BYTES", 1.5 * entry.stat().st_size)
    monkeypatch.setattr(cache, "_environment", lambda: "another processor")
    assert (compilations(), compilations()) == (1, 0)
    assert [path != entry for path in (tmp_path / "cache").iterdir()] == [True]
    (tmp_path / "cache").chmod(0o777)
    assert jv.enable_cache(tmp_path / "cache") is None
    assert jv.enable_cache(os.devnull + "/cache") is None
    jv.enable_cache(tmp_path / "gone").rmdir()
    assert (compilations(), compilations()) == (1, 1)


def test_a_program_is_kept_for_the_settings_that_it_was_compiled_under(compilations, tmp_path):
    jv.enable_cache(tmp_path)
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        assert (compilations(), compilations()) == (1, 0)
    finally:
        jax.config.update("jax_disable_most_optimizations", False)
    assert (compilations(), compilations()) == (1, 0)


@pytest.mark.unoptimised
def test_code_that_outlives_an_edit_is_not_kept_under_the_new_name(tmp_path):
    shutil.copytree(Path(jv.__file__).parent, tmp_path / "jaxvoter")
    code = """if True:
        import pathlib, sys
        import jaxvoter as jv
        simulate = jv.simulate
        jv.enable_cache("cache")
        if "edit" in sys.argv:
            clock = pathlib.Path("jaxvoter/_engine/draws/clock.py")
            clock.write_text(clock.read_text().replace("return gamma(", "return 2 * gamma("))
        print(simulate(jv.ucm(20, 2.5), jv.Voter(), key=0, chains=1, initial=jv.Exactly(9)).time[0])
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}

    def time(*words):
        command = [sys.executable, "-c", code, *words]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    old = time("edit")
    assert not list((tmp_path / "cache").iterdir())
    assert time() == pytest.approx(2 * old)
    assert list((tmp_path / "cache").iterdir())


def test_the_folder_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_chosen", None)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAXVOTER_CACHE", "~/second")
    assert jv.enable_cache("~/first") == tmp_path / "first"
    assert jv.enable_cache() == tmp_path / "second"


def test_choosing_a_folder_never_hides_the_cache_from_another_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_chosen", None)
    jv.enable_cache(tmp_path)
    meanwhile = []

    def is_private(status):
        meanwhile.append(cache.entry("a program", jax.devices()[0]))
        return True

    monkeypatch.setattr(cache, "_is_private", is_private)
    jv.enable_cache(tmp_path)
    assert [path.parent for path in meanwhile] == [tmp_path]


@pytest.mark.parametrize("choice", ["own", "off", "none"])
@pytest.mark.unoptimised
def test_a_sweep_leaves_the_users_choice_of_cache_alone(
    choice, compilations, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("JAXVOTER_CACHE", str(tmp_path / "default"))
    monkeypatch.setattr(programs, "_programs", {})
    if choice != "none":
        jv.enable_cache(tmp_path / "own" if choice == "own" else False)
    before = cache.entry("a program", jax.devices()[0])
    study = {
        "chains": 2,
        "network": [{"generator": "ring", "nodes": 5}],
        "model": [{"name": "voter"}],
    }
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert jv.sweep(study, tmp_path / "out", client=client).computed == 1
    assert cache.entry("a program", jax.devices()[0]) == before
    used = [path.parent.name for path in tmp_path.rglob("*.program")]
    assert used == {"own": ["own"], "off": [], "none": ["default"]}[choice]


@pytest.mark.parametrize(("first_import", "frozen"), [("os", True), ("jax", False)])
def test_only_a_command_that_loads_jax_hides_its_imports_from_the_collector(first_import, frozen):
    code = f"""if True:
        import gc, {first_import}
        from jaxvoter._cli import main
        before = gc.get_freeze_count()
        assert main(["theory", "--power-law", "1000", "--gamma", "2.5"]) == 0
        print(gc.isenabled(), gc.get_freeze_count() > before)
    """
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines()[-1] == f"True {frozen}"
