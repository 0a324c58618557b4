"""The random numbers and look-up tables under the event loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from reference import LEVEL

from jaxvoter._base import bits
from jaxvoter._base.arrays import group_sum
from jaxvoter._engine.draws.alias import FILL, alias_table
from jaxvoter._engine.draws.clock import Clock
from jaxvoter._engine.forward.copying import in_parallel
from jaxvoter._engine.forward.events import Events
from jaxvoter._network.adjacency import Adjacency
from jaxvoter._network.reach import common_source, source_nodes

WORD = st.integers(0, 2**32 - 1)
KEY = (np.uint32(1), np.uint32(2))


def test_threefry_equals_jax_bit_for_bit():
    counters = np.random.default_rng(0).integers(2**32, size=(2, 2**15 + 1), dtype=np.uint32)
    ours = np.concatenate(jax.jit(bits.threefry)(KEY, *counters))
    assert np.array_equal(ours, threefry_2x32(KEY, counters.ravel()))


@given(WORD, st.integers(1, 2**32 - 1))
def test_below_is_lemires_method(word, bound):
    value, accepted = jax.jit(bits.below)(np.uint32(word), np.uint32(bound))
    high_word, low_word = divmod(word * bound, 2**32)
    assert int(value) == high_word
    assert bool(accepted) == (low_word >= 2**32 % bound)


@pytest.mark.parametrize("shape", [256, 2**20])
def test_gamma_draws_follow_the_gamma_law(shape):
    words = np.random.default_rng(1).integers(2**32, size=(200_000, 12), dtype=np.uint32)
    draws = jax.jit(jax.vmap(lambda w: bits.gamma(w, shape)))(words)
    assert scipy.stats.kstest(np.asarray(draws, float), scipy.stats.gamma(shape).cdf).pvalue > LEVEL


BUILDS = pytest.mark.parametrize("build", [alias_table, jax.jit(alias_table)], ids=["host", "jit"])


def test_an_alias_table_is_the_same_if_it_is_built_in_portions(monkeypatch):
    row = np.repeat(np.arange(6), [1, 9, 2, 2, 30, 4])
    weights = np.random.default_rng(0).exponential(size=len(row))
    shares = weights / np.bincount(row, weights)[row]
    rows = (np.searchsorted(row, row), np.searchsorted(row, row, "right"))
    whole = alias_table(shares, *rows)
    monkeypatch.setattr("jaxvoter._engine.draws.alias._ENTRIES_AT_ONCE", 4)
    assert np.array_equal(alias_table(shares, *rows), whole)


def drawn_chances(build, weights, row):
    """The mass that an alias table gives each entry, by exact bookkeeping, and what it should."""
    begin = np.searchsorted(row, row)
    end = np.searchsorted(row, row, "right")
    totals = np.bincount(row, weights)[row]
    shares = (weights / np.where(totals > 0, totals, 1)).astype(np.float32)

    threshold, alias = map(np.asarray, build(shares, begin, end))
    assert np.all((alias == -1) | ((alias >= begin) & (alias < end)))

    kept = threshold / 2**31
    has_alias = alias >= 0
    as_alias = np.bincount(alias[has_alias], (1 - kept)[has_alias], len(row))
    return kept + as_alias, FILL * shares.astype(float) * (end - begin)


@BUILDS
@given(
    st.lists(
        st.sampled_from([0.0, 1.0, 2.0, 1e-12, 1e9]) | st.floats(1e-3, 10), min_size=24, max_size=24
    ),
    st.lists(st.integers(0, 5), min_size=24, max_size=24),
)
@settings(max_examples=300)
def test_alias_tables_hold_their_shares(build, weights, rows):
    mass, truth = drawn_chances(build, np.array(weights), np.sort(rows))
    np.testing.assert_allclose(mass, truth, rtol=2e-7, atol=2.0**-31)
    assert not mass[truth == 0].any()


@BUILDS
def test_an_alias_table_of_a_million_uneven_entries(build):
    weights = np.random.default_rng(2).lognormal(0, 5, 2**20 + 1)
    mass, truth = drawn_chances(build, weights, np.zeros(len(weights), int))
    np.testing.assert_allclose(mass, truth, rtol=2e-7, atol=2.0**-31)


def test_group_sums_keep_their_precision():
    total = jax.jit(group_sum, static_argnums=2)(
        np.full(3_000_000, 0.1), np.zeros(3_000_000, int), 1
    )
    assert float(total[0]) == pytest.approx(3e5, rel=1e-3)


def test_the_clock_neither_stalls_nor_wraps():
    # The count is about to wrap, and a span of 0.25 is far below the rounding of this time.
    start = Clock(
        count=jnp.uint32(2**32 - 5),
        wraps=jnp.uint32(0),
        time=jnp.float32(2**26),
        residue=jnp.float32(0),
    )
    end = jax.lax.fori_loop(0, 4000, lambda _, clock: clock.tick(jnp.float32(0.25), 1), start)
    assert (end.time, end.count, end.wraps) == (2**26 + 1000, 3995, 1)

    before_wrapping = Clock(end.count, start.wraps, end.time, end.residue)
    assert end.block_key(KEY) != before_wrapping.block_key(KEY)


@given(st.integers(0, 10**6), st.sampled_from([2, 5, 300]))
@settings(max_examples=60)
def test_copies_in_parallel_give_the_sequential_state(seed, nodes):
    rng = np.random.default_rng(seed)
    state = rng.integers(4, size=320, dtype=np.uint8)
    # Node `nodes` is the spare, and those after it only give their opinions, as under noise.
    copier = rng.integers(nodes + 1, size=256, dtype=np.uint32)
    source = rng.integers(nodes + 4, size=256, dtype=np.uint32)
    copier[source == nodes] = nodes

    expected = state.copy()
    expected_last_change = 0
    for event, (i, j) in enumerate(zip(copier, source), 1):
        if i != nodes and expected[i] != expected[j]:
            expected[i] = expected[j]
            expected_last_change = event

    found, last_change = jax.jit(in_parallel, static_argnums=3)(
        state, Events(copier, (source,), None, None), np.uint32(nodes), True
    )
    assert found[:nodes].tolist() == expected[:nodes].tolist()
    assert last_change == expected_last_change


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=14))
@settings(max_examples=200)
def test_both_tests_for_one_source_agree_with_the_transitive_closure(pairs):
    ends = np.array(sorted(pairs), int).reshape(-1, 2)
    arcs = Adjacency.from_sorted(7, *ends.T, None)

    step = np.eye(7)
    step[tuple(ends.T)] = 1
    reaches_all = np.all(np.linalg.matrix_power(step, 7) > 0, axis=0)

    firing = arcs.copier != arcs.source
    root, joined = common_source(arcs, firing)
    assert joined == reaches_all.any()
    assert joined == reaches_all[root]
    assert joined == (len(source_nodes(arcs, firing)) == 1)
