"""What the compiler makes of the loops. Speed itself is measured in experiments/.

A loop over events is fast only if XLA makes it one native kernel that copies no large buffer. A
harmless-looking edit can lose either without changing a result, so these tests read the compiled
text. `jaxvoter/_engine/xla/` explains the forms that work.
"""

import re
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvoter as jv
from jaxvoter._engine.running import programs

pytestmark = pytest.mark.reads_compiled

SIZE = 20_011
NET = jv.ucm(SIZE, 2.5)

LARGE_BUFFER = 16  # entries; a loop may copy the few scalars that it carries


class EventLoop(NamedTuple):
    body: str  # as compiled text
    is_native: bool  # whether it is part of one native kernel


def computations(text):
    """The body of each computation in a compiled program, by name."""
    blocks = re.findall(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    return dict(blocks)


def event_loops(function, *arguments):
    """The compiled loops that the engine has put in the scope "per_event"."""
    text = jax.jit(function).lower(*arguments).compile().as_text()
    bodies = computations(text)

    def reachable(name):
        called = re.findall(r"(?:body|to_apply|calls)=%([\w.-]+)", bodies[name])
        return {name}.union(*map(reachable, called))

    small_calls = re.findall(r"to_apply=%([\w.-]+)[^\n]*xla_cpu_small_call", text)
    native = set().union(*map(reachable, small_calls))
    loop_bodies = re.findall(
        r" while\([^\n]*body=%([\w.-]+)[^\n]*op_name=\"[^\"]*per_event[^\"]*\"", text
    )
    return [EventLoop(bodies[name], name in native) for name in loop_bodies]


def copied_sizes(body):
    """The number of entries in each array that a computation copies."""
    shapes = re.findall(r"= \w+\[([\d,]+)\]\S* copy\(", body)
    return [np.prod([int(length) for length in shape.split(",")]) for shape in shapes]


@pytest.mark.parametrize(
    ("method", "kind", "options", "x64"),
    [
        ("forward", jv.Fitness, {}, False),
        ("forward", jv.Weighted, {"selection": 1.2}, True),
        ("forward", jv.Fitness, {"rule": jv.Majority()}, False),
        ("active", jv.Weighted, {"selection": 1.2, "initial": jv.Exactly(1)}, True),
        (
            "active",
            jv.Weighted,
            {"rule": jv.QVoter(2), "initial": jv.Shares([0.5, 0.3, 0.2])},
            False,
        ),
        ("dual", jv.Fitness, {}, True),
        ("dual", lambda a: jv.Generalized(b=lambda k: k**a), {}, False),
        ("dual", jv.Weighted, {}, False),
    ],
)
def test_under_vmap_event_loops_are_native_and_copy_no_buffer(method, kind, options, x64):
    def time(key, parameter):
        return jv.run_chain(
            NET, kind(parameter), key=key, method=method, max_time=50.0, **options
        ).time

    with jax.enable_x64(x64):
        loops = event_loops(jax.vmap(time), jax.random.split(jax.random.key(0), 3), jnp.zeros(3))
    assert len(loops) >= 2
    for loop in loops:
        assert loop.is_native
        assert all(size < LARGE_BUFFER for size in copied_sizes(loop.body))


@pytest.mark.parametrize("options", [{"selection": 0.9}, {"rule": jv.Threshold(0.5, np.inf)}])
def test_from_a_few_seeds_no_chain_copies_an_array_of_the_nodes(options, monkeypatch):
    monkeypatch.setattr(programs, "_programs", {})
    run = {"key": 0, "chains": 1, "initial": jv.Exactly(2), "method": "active"}
    jv.simulate(NET, jv.Voter(), **run, **options)
    (program,) = programs._programs.values()
    assert max(copied_sizes(program.as_text())) < SIZE / 10


def test_the_loops_of_a_gradient_are_native_even_if_they_call_the_rule():
    def mean(theta):
        how = {"key": 0, "max_time": 5.0, "rule": jv.QVoter(2.5)}
        return jv.expectation(jnp.mean, NET, jv.Weighted(theta), **how)

    loops = event_loops(jax.grad(mean), 0.5)
    assert len(loops) >= 4  # the events, the listeners, and the sums of two factors
    for loop in loops:
        assert loop.is_native
        assert all(size < LARGE_BUFFER for size in copied_sizes(loop.body))


@pytest.mark.parametrize("method", ["forward", "dual"])
def test_lowers_for_accelerators_without_host_calls(method):
    def time(key, alpha):
        return jv.run_chain(
            NET, jv.Fitness(alpha), key=key, method=method, schedule="lockstep"
        ).time

    keys = jax.random.split(jax.random.key(0), 4)
    exported = jax.export.export(jax.jit(jax.vmap(time)), platforms=["cuda", "tpu"])(
        keys, jnp.zeros(4)
    )
    assert exported.platforms == ("cuda", "tpu")
    assert "callback" not in exported.mlir_module()
