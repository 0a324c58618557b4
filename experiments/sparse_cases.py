"""Runs in which few events change anything, and others that only start so."""

import functools

import networkx as nx

import jaxvoter as jv

NETWORKS = {
    "ring of 2,000": lambda: nx.cycle_graph(2000),
    "ring of 1e5": lambda: nx.cycle_graph(10**5),
    "100 x 100 torus": lambda: nx.grid_2d_graph(100, 100, periodic=True),
    "star of 100": lambda: nx.star_graph(99),
    "star of 1,000": lambda: nx.star_graph(999),
    "complete graph of 300": lambda: nx.complete_graph(300),
    "ucm(300, 2.5)": lambda: jv.ucm(300, 2.5),
    "ucm(1e4, 2.5)": lambda: jv.ucm(10**4, 2.5),
    "ucm(1e5, 2.5)": lambda: jv.ucm(10**5, 2.5),
}


@functools.cache
def network(name: str) -> jv.Network:
    net = NETWORKS[name]()
    return net if isinstance(net, jv.Network) else jv.Network.from_networkx(net)


def mutant(r: float, **others: object) -> dict[str, object]:
    return {"model": jv.Moran(), "initial": jv.Exactly(1), "selection": r, **others}


def ruled(rule: jv.AbstractRule, **others: object) -> dict[str, object]:
    return {"model": jv.Voter(), "rule": rule, **others}


CASCADE = jv.Threshold(0.25, down=float("inf"))

# For each case: the network, what is run on it, its arguments, and the number of chains.
CASES = [
    ("ring of 2,000", "mutant, r = 1.1", mutant(1.1), 1000),
    ("100 x 100 torus", "mutant, r = 1.1", mutant(1.1), 200),
    ("ucm(1e5, 2.5)", "mutant, r = 0.9", mutant(0.9), 1000),
    ("ucm(1e5, 2.5)", "mutant, r = 0.9", mutant(0.9), 4000),
    ("ucm(1e4, 2.5)", "mutant, r = 1.1", mutant(1.1), 1000),
    ("ucm(1e5, 2.5)", "mutant, r = 2", mutant(2.0), 40),
    ("ucm(300, 2.5)", "mutant, r = 1.1", mutant(1.1), 10_000),
    ("star of 100", "mutant, r = 1.1", mutant(1.1), 1000),
    ("star of 1,000", "mutant, r = 2", mutant(2.0), 10),
    ("complete graph of 300", "mutant, r = 1.1", mutant(1.1), 10_000),
    ("ucm(1e4, 2.5)", "half mutants, r = 1.01", mutant(1.01, initial=0.5), 5),
    ("ucm(1e4, 2.5)", "DeathBirth(1.2)", ruled(jv.DeathBirth(1.2), initial=jv.Exactly(1)), 500),
    ("ucm(1e5, 2.5)", "cascade", ruled(CASCADE, initial=jv.Exactly(1), max_time=100.0), 20),
    ("100 x 100 torus", "Glauber(0.45)", ruled(jv.Glauber(0.45), max_time=1000.0), 4),
    ("100 x 100 torus", "Glauber(2)", ruled(jv.Glauber(2.0), max_time=5000.0), 4),
    (
        "100 x 100 torus",
        "voter, from 0.5",
        {"model": jv.Voter(), "save_at": [0], "max_time": 2e3},
        4,
    ),
]


def run(number: int, effort: float = 1, **how: object) -> jv.Ensemble:
    name, _, arguments, chains = CASES[number]
    chains = max(1, int(effort * chains))
    return jv.simulate(network(name), key=0, chains=chains, threads=1, **arguments, **how)
