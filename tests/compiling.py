"""Cheaper ways to compile, which a test asks for by a marker.

XLA has two generators of code for fusions. The older one takes about half as long, and makes the
loops of native kernels in any case. JAX 0.12 has no such choice, so there it is left out.
"""

import contextlib
import functools
import os

import jax
import pytest
from jax._src import compiler  # JAX has no public way to give options to every compilation

from jaxvoter._engine.running import programs

IN_ONE_PIECE = {"xla_cpu_parallel_codegen_split_count": 1}  # the other core is busy anyway
OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}


def llvm_level(level):
    return {"xla_backend_optimization_level": level, "xla_llvm_disable_expensive_passes": True}


# XLA's options for each marker, from the slowest code to the fastest.
OPTIONS = {
    "unoptimised": llvm_level(0) | IN_ONE_PIECE | OLDER_GENERATOR,
    "reads_compiled": llvm_level(0) | IN_ONE_PIECE,  # the same fusions, copies and kernels
    "lightly_optimised": llvm_level(1) | IN_ONE_PIECE | OLDER_GENERATOR,
    "optimised": {},
}

# The engine's programs are kept apart, so that no simulation runs on another marker's code.
PROGRAMS = {marker: {} for marker in OPTIONS}


def marker_of(test):
    """A test's own marker comes before that of its file."""
    names = (marker.name for marker in test.iter_markers())
    return next((name for name in names if name in OPTIONS), "lightly_optimised")


@functools.cache
def is_known(name, value):
    """Whether this XLA has the option. An unknown one in XLA_FLAGS would abort the process."""
    try:
        jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def as_marked(marker):
    """Compiles with the marker's options, here and in the processes that are started."""
    if marker == "optimised":
        yield
        return

    options = {name: value for name, value in OPTIONS[marker].items() if is_known(name, value)}
    flags = [f"--{name}={str(value).lower()}" for name, value in options.items()]
    plain_options = compiler.get_compile_options

    def with_options(*arguments, env_options_overrides=None, **others):
        overrides = options | (env_options_overrides or {})
        return plain_options(*arguments, env_options_overrides=overrides, **others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XLA_FLAGS", " ".join([os.environ.get("XLA_FLAGS", ""), *flags]).strip())
        patch.setattr(compiler, "get_compile_options", with_options)
        patch.setattr(programs, "_programs", PROGRAMS[marker])
        yield
