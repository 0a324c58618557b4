"""Arcs that are too faint for the tables to hold well never give a wrong number in silence."""

import jax
import numpy as np
import pytest
from reference import GRAPHS, Chain, assert_close, assert_joint_law, network, rates

import jaxvoter as jv
from jaxvoter._process.process import Process
from jaxvoter._simulate.loops import build_loop
from jaxvoter._simulate.placement import Placement
from jaxvoter._simulate.request import parse_request

pytestmark = pytest.mark.unoptimised

ONE_WAY = [[1, 1], [0, 1]]


def bridged(weight):
    return jv.Network.from_edges([(0, 1), (1, 2), (2, 3)]).with_weights([1, weight, 1])


def built(process, method, max_time=None):
    request = parse_request(process, method, max_time=max_time)
    return build_loop(process, request, lambda _: Placement("sequential"), True, True)


@pytest.mark.parametrize(("weight", "method"), [(1e-3, "active"), (1e-8, "switching")])
def test_auto_does_not_leave_a_faint_arc_to_the_active_loop_alone(weight, method):
    assert built(Process(bridged(weight), jv.Voter(), adoption=ONE_WAY), "auto").method == method


def test_a_chain_that_waits_for_an_arc_too_faint_to_hold_has_no_result():
    run = {"key": 0, "initial": jv.Seeds([0]), "adoption": ONE_WAY, "method": "active"}
    assert_close(jv.simulate(bridged(1e-6), jv.Exposure(), **run).consensus_time, 1e6 + 2)
    assert not jv.simulate(bridged(1e-12), jv.Exposure(), max_time=1e5, **run).finished.any()
    with pytest.raises(ValueError, match="rounded too coarsely"):
        jv.simulate(bridged(1e-12), jv.Exposure(), **run)

    ends = jax.vmap(lambda weight: jv.run_chain(bridged(weight), jv.Exposure(), **run))(
        np.array([1e-6, 1e-12])
    )
    assert ends.finished.tolist() == np.isfinite(ends.frozen_at).tolist() == [True, False]


@pytest.mark.lightly_optimised
def test_selection_makes_a_faint_arc_show_sooner():
    """The forward loop rounds the bridge down to nothing, which loses 1e-10 x 1e4 of rate."""
    run = {"key": 0, "chains": 1, "initial": [1, 1, 0, 0], "selection": 1e4, "max_time": 2500.0}
    with pytest.raises(ValueError, match="beyond time 2.1e.02"):
        jv.simulate(bridged(1e-10), jv.Voter(), method="active", **run)
    with pytest.warns(UserWarning, match="may be wrong.*beyond time 2e.03"):
        jv.simulate(bridged(1e-10), jv.Voter(), method="switching", **run)


@pytest.mark.lightly_optimised
def test_the_dual_warns_of_a_faint_arc_too():
    with pytest.warns(UserWarning, match="may be wrong.*beyond time 1e.07"):
        jv.simulate(bridged(2e-10), jv.Voter(), key=0, chains=8, method="dual", max_time=1.1e7)


def test_a_rule_that_magnifies_a_faint_arc_is_not_trusted_for_long():
    run = {"key": 0, "initial": [1, 1, 0, 0], "rule": jv.QVoter(0.5), "max_time": 1e3}
    with pytest.warns(UserWarning, match="may be wrong.*beyond time 66"):
        jv.simulate(bridged(1e-12), jv.Voter(), chains=20, method="forward", **run)
    with pytest.raises(ValueError, match="beyond time 66"):
        jv.simulate(bridged(1e-12), jv.Voter(), chains=20, method="active", **run)


@pytest.mark.parametrize(
    ("rule", "trusted"),
    [
        (jv.DeathBirth(1e4), 0.002 * 2.0**30 / 1e4),
        (jv.Threshold(0.3), np.inf),
        (jv.Glauber(1.0), np.inf),
        (jv.QVoter(2), 0.002 * 2.0**60 / (256**2 - 255**2)),
    ],
)
def test_a_rule_is_trusted_for_as_long_as_its_slope_allows(rule, trusted):
    process = Process(bridged(1e-12), jv.Voter(), rule=rule)
    assert built(process, "forward", max_time=1.0).doubted_after == pytest.approx(trusted, rel=1e-3)


def test_a_chain_that_switches_outlasts_an_arc_too_faint_to_hold():
    """The hubs of a double star hardly hear each other, and wake two million times by time 720."""
    leaves = [(leaf % 2, leaf) for leaf in range(2, 6002)]
    net = jv.Network.from_edges([(0, 1), *leaves])
    run = {"key": 0, "chains": 2, "initial": jv.Exactly(30), "selection": 2.0, "max_time": 800.0}
    runs = jv.simulate(net, jv.Moran(), **run)
    assert runs.method == "switching"
    assert np.all(runs.time == 800)


def test_the_law_holds_across_the_time_at_which_skipping_must_end(monkeypatch):
    monkeypatch.setattr("jaxvoter._simulate.sparse._SPARSE_SHARE", 0.7)
    monkeypatch.setattr(
        "jaxvoter._simulate.loops.trusted_time_of_tallies", lambda *_: np.array(0.8)
    )
    start = jv.Exactly(2)
    run = {"key": 12, "chains": 6000, "initial": start, "selection": 1.7, "method": "switching"}
    runs = jv.simulate(network("undirected"), jv.Moran(), **run)
    chain = Chain(rates(*GRAPHS["undirected"], "moran"), adoption=[[1, 1.7], [1, 1]])
    assert_joint_law(runs, chain, start)
