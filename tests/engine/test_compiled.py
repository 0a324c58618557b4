"""What the compiler makes of the loops. Speed itself is measured in experiments/."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvoter as jv

SIZE = 20_011
NET = jv.ucm(SIZE, 2.5)


def computations(text):
    blocks = re.findall(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    return dict(blocks)


def event_loops(function, *arguments):
    """For each loop over events: its body, and whether it became one native kernel."""
    text = jax.jit(function).lower(*arguments).compile().as_text()
    parts = computations(text)

    def reachable(name):
        called = re.findall(r"(?:body|to_apply|calls)=%([\w.-]+)", parts[name])
        return {name}.union(*map(reachable, called))

    small = re.findall(r"to_apply=%([\w.-]+)[^\n]*xla_cpu_small_call", text)
    native = set().union(*map(reachable, small))
    found = re.findall(
        r" while\([^\n]*body=%([\w.-]+)[^\n]*op_name=\"[^\"]*per_event[^\"]*\"", text
    )
    return [(parts[body], body in native) for body in found]


@pytest.mark.parametrize(
    ("method", "kind", "options", "x64"),
    [
        ("forward", jv.Fitness, {}, False),
        ("forward", jv.Weighted, {"selection": 1.2}, True),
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
    for body, native in loops:
        assert native
        copied = re.findall(r"= \w+\[([\d,]+)\]\S* copy\(", body)
        assert all(np.prod([int(n) for n in shape.split(",")]) < 16 for shape in copied)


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
