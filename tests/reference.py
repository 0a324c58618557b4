"""A slow, plain implementation that shares no code with the package, and statistical checks."""

import itertools

import jax.numpy as jnp
import networkx as nx
import numpy as np
import scipy.linalg
import scipy.stats

import jaxvoter as jv

# A right result fails one comparison with probability under 1e-6.
SIGMAS = 5
LEVEL = 1e-6


def _graph(kind, edges):
    graph = kind()
    graph.add_nodes_from(range(5))
    graph.add_weighted_edges_from(edges)
    return graph


_EDGES = [(0, 1, 1), (0, 2, 3), (0, 3, 0.5), (1, 2, 2), (3, 4, 4)]
_ARCS = [(0, 1, 1), (1, 2, 2), (2, 0, 0.5), (0, 3, 3), (3, 4, 1), (4, 0, 2), (1, 0, 1), (2, 3, 0.3)]
GRAPHS = {
    "undirected": (_graph(nx.Graph, _EDGES), False),
    "weighted": (_graph(nx.Graph, _EDGES), "weight"),
    "directed": (_graph(nx.DiGraph, _ARCS), False),
    "directed-weighted": (_graph(nx.DiGraph, _ARCS), "weight"),
}
FITNESS = np.array([1.0, 0.3, 2.0, 4.0, 0.7])
ACCEPT = 0.2 + np.arange(25).reshape(5, 5) % 7 / 5
MODELS = {
    "voter": jv.Voter(),
    "moran": jv.Moran(),
    "link": jv.LinkUpdate(),
    "exposure": jv.Exposure(),
    "fitness": jv.Fitness(1.5),
    "weighted": jv.Weighted(-1.5),
    "generalized": jv.Generalized(
        f=lambda k: k, a=lambda k: 1 + k, b=lambda k: k**-0.5, s=lambda k, q: 1 / (k + q)
    ),
    "pernode": jv.PerNode(fitness=FITNESS, accept=ACCEPT),
}


class Stubborn(jv.AbstractRule):
    """A user's rule, for any number of opinions, that reads all three of its arguments."""

    pull: float

    def probabilities(self, own, shares, degree):
        weights = shares + self.pull * (jnp.arange(len(shares)) == own) / degree
        return weights / weights.sum()


def _q_voter(q, epsilon):
    return lambda i, own, x, k: x**q + epsilon * (1 - np.sum(x**q)) / (len(x) - 1)


def _majority(i, own, x, k):
    return np.isclose(x, x.max()) / np.isclose(x, x.max()).sum()


def _logistic(h):
    return np.array([1 / (1 + np.exp(h)), 1 / (1 + np.exp(-h))])


UP = np.array([1 / 3, 0.5, 0.2, 1, 0.6])
# Each with the chance that node i takes each opinion other than its own.
RULES = {
    "q-voter": (jv.QVoter(3, 0.1), _q_voter(3, 0.1)),
    "power": (jv.QVoter(1.5), _q_voter(1.5, 0)),
    "majority": (jv.Majority(), _majority),
    "threshold": (jv.Threshold(UP, 0.75), lambda i, own, x, k: x + 1e-9 >= [0.75, UP[i]]),
    "glauber": (jv.Glauber(0.5, 0.1), lambda i, own, x, k: _logistic(0.2 + k * (2 * x[1] - 1))),
    "death-birth": (jv.DeathBirth(2.0), lambda i, own, x, k: x * [1, 2] / (x @ [1, 2])),
    "user": (Stubborn(0.7), lambda i, own, x, k: x / (1 + 0.7 / k)),
}


def network(name):
    return jv.Network.from_networkx(*GRAPHS[name])


def rates(graph, weight, model, parameter=None):
    """The matrix c[i, j], straight from the table in docs/models.md."""
    w = nx.to_numpy_array(graph, weight=weight or None).T
    if model == "exposure":
        return w
    k = (w > 0).sum(axis=1).astype(float)
    voter = w / w.sum(axis=1, keepdims=True)
    if model == "fitness":
        f = k ** (1.5 if parameter is None else parameter)
        return voter * (f / f.mean())[:, None]
    if model == "weighted":
        w = w * np.outer(k, k) ** (-1.5 if parameter is None else parameter)
        return w / w.sum(axis=1, keepdims=True)
    if model == "generalized":
        return voter * np.outer(k / k.mean() * (1 + k), k**-0.5) / np.add.outer(k, k)
    if model == "pernode":
        return voter * (FITNESS / FITNESS.mean())[:, None] * ACCEPT
    return {"voter": voter, "moran": w / w.sum(axis=0), "link": len(w) * w / w.sum()}[model]


class Chain:
    """The generator on all states, built one transition at a time."""

    def __init__(
        self, c, opinions=2, zealots=None, noise=0, noise_shares=None, adoption=None, rule=None
    ):
        self.size, self.opinions, self.zealots = len(c), opinions, zealots or {}
        shares = noise_shares or [1 / opinions] * opinions
        choices = [
            [self.zealots[i]] if i in self.zealots else range(opinions) for i in range(len(c))
        ]
        self.states = list(itertools.product(*choices))
        self.number = {state: n for n, state in enumerate(self.states)}
        self.generator = np.zeros((len(self.states),) * 2)
        for state, i, q in itertools.product(self.states, range(len(c)), range(opinions)):
            if i not in self.zealots and q != state[i]:
                rate = sum(c[i, j] for j in range(len(c)) if state[j] == q)
                if rule is not None and c[i].any():
                    heard = np.bincount(state, c[i], opinions) / c[i].sum()
                    rate = c[i].sum() * rule(i, state[i], heard, np.count_nonzero(c[i]))[q]
                rate *= 1 if adoption is None else adoption[state[i]][q]
                after = self.number[(*state[:i], q, *state[i + 1 :])]
                self.generator[self.number[state], after] = rate + noise * shares[q]
        self.generator -= np.diag(self.generator.sum(axis=1))
        self.open = np.array([len(set(state)) > 1 for state in self.states])

    def law(self, initial):
        law = np.zeros(len(self.states))
        for state in itertools.product(range(self.opinions), repeat=self.size):
            if isinstance(initial, float):
                chance = np.prod([[1 - initial, initial, 0][q] for q in state])
            elif isinstance(initial, jv.Shares):
                chance = np.prod(initial.shares[list(state)])
            elif isinstance(initial, jv.Exactly):
                chance = max(state) <= 1 and sum(state) == initial.count
            elif np.any(np.mod(initial, 1)):
                chance = np.prod(np.where(state, initial, np.subtract(1, initial)))
            else:
                chance = state == tuple(initial)
            law[self.number[tuple(self.zealots.get(i, q) for i, q in enumerate(state))]] += chance
        return law / law.sum()

    def at(self, initial, time):
        return self.law(initial) @ scipy.linalg.expm(self.generator * time)

    def _solve(self, rhs):
        return np.linalg.solve(-self.generator[np.ix_(self.open, self.open)], rhs)

    def mean_time(self, initial):
        return self.law(initial)[self.open] @ self._solve(np.ones(self.open.sum()))

    def won_by(self, initial, time):
        """P(T <= time and q wins) for each opinion q."""
        ends = [self.number.get((q,) * self.size) for q in range(self.opinions)]
        law = self.law(initial)
        if np.isfinite(time):
            law = self.at(initial, time)
        else:
            law = law + law[self.open] @ self._solve(self.generator[self.open] * ~self.open)
        return np.array([0 if end is None else law[end] for end in ends])


class SynchronousChain(Chain):
    """All the nodes act at once. `step` has the chance of each move, built one entry at a time."""

    def __init__(self, c, opinions=2, zealots=None, noise=0, noise_shares=None, rule=None):
        super().__init__(c, opinions, zealots)
        shares = np.array(noise_shares or [1 / opinions] * opinions)

        def chances(state, i):
            kept = np.eye(opinions)[state[i]]
            if i in self.zealots:
                return kept
            taken = kept
            if c[i].any():
                taken = np.bincount(state, c[i], opinions) / c[i].sum()
            if c[i].any() and rule is not None:
                changes = rule(i, state[i], taken, np.count_nonzero(c[i])) * (1 - kept)
                taken = changes + kept * (1 - changes.sum())
            return (taken + noise * shares) / (1 + noise)

        by_node = [[chances(state, i) for i in range(len(c))] for state in self.states]
        self.step = np.array(
            [
                [np.choose(after, np.transpose(one)).prod() for after in self.states]
                for one in by_node
            ]
        )
        self.generator = self.step - np.eye(len(self.states))

    def at(self, initial, time):
        return self.law(initial) @ np.linalg.matrix_power(self.step, int(time))


def interval_rates(graph, model):
    """`rates` on a weighted graph in which some nodes may be alone."""
    w = nx.to_numpy_array(graph).T
    k = (w > 0).sum(axis=1)
    c = np.zeros(w.shape)
    for i, j in np.argwhere(w):
        voter = w[i, j] / w[i].sum()
        appeal = np.where(k > 0, k, 1) ** -1.5
        c[i, j] = {
            "voter": voter,
            "moran": w[i, j] / w[:, j].sum(),
            "link": len(w) * w[i, j] / w.sum(),
            "exposure": w[i, j],
            "fitness": voter * k[i] ** 1.5 / np.mean(k**1.5),
            "reticent": voter * k[i] ** -1.0 / np.mean(k[k > 0] ** -1.0),
            "weighted": w[i, j] * appeal[j] / (w[i] @ appeal),
            "generalized": voter
            * k[i]
            / k.mean()
            * (1 + k[i])
            / max(k[j], 1) ** 0.5
            / (k[i] + k[j]),
            "pernode": voter * FITNESS[i] / FITNESS.mean() * ACCEPT[i, j],
        }[model]
    return c


class PeriodicChain(Chain):
    """A chain for each matrix of rates, which take turns for so many `sweeps` each."""

    def __init__(self, matrices, sweeps, **options):
        super().__init__(matrices[0], **options)
        self.generators = [Chain(c, **options).generator for c in matrices]
        self.sweeps = np.asarray(sweeps, float)

    def _within(self, time):
        moved = np.eye(len(self.states))
        spent = np.clip(time - (self.sweeps.cumsum() - self.sweeps), 0, self.sweeps)
        for generator, length in zip(self.generators, spent):
            moved = moved @ scipy.linalg.expm(generator * length)
        return moved

    def at(self, initial, time):
        laps, rest = divmod(min(time, 2**20 * self.sweeps.sum()), self.sweeps.sum())
        whole = np.linalg.matrix_power(self._within(np.inf), int(laps))
        return self.law(initial) @ whole @ self._within(rest)

    def won_by(self, initial, time):
        return super().won_by(initial, min(time, 1e300))

    def mean_time(self, initial):
        """By Gauss's rule within each interval, and a geometric series over the periods."""
        points, weights = np.polynomial.legendre.leggauss(30)
        in_a_period = sum(
            weight * length / 2 * self._within(end + (point - 1) * length / 2) @ self.open
            for end, length in zip(self.sweeps.cumsum(), self.sweeps)
            for point, weight in zip(points, weights)
        )
        staying = self._within(np.inf)[np.ix_(self.open, self.open)]
        times = np.linalg.solve(np.eye(len(staying)) - staying, in_a_period[self.open])
        return self.law(initial)[self.open] @ times


SNAPSHOT_SWEEPS = [1.0, 0.3, 0.5, 0.7]
_SNAPSHOTS = [
    [(0, 1, 1), (0, 2, 3), (1, 2, 2), (0, 3, 1)],
    [],
    [(3, 4, 4)],
    [(2, 4, 0.5), (4, 0, 2)],
]
ALL_MODELS = MODELS | {"reticent": jv.Fitness(-1.0)}


def snapshots(name):
    """Graphs like those of `GRAPHS`, each of which leaves some nodes alone."""
    kind = nx.DiGraph if name.startswith("directed") else nx.Graph
    weighted = name.endswith("weighted")
    return [_graph(kind, [(u, v, w if weighted else 1) for u, v, w in one]) for one in _SNAPSHOTS]


def temporal(name, unit=1.0, repeat=True):
    weight = name.endswith("weighted")
    nets = [
        jv.Network.from_networkx(graph, weight and len(graph.edges) > 0)
        for graph in snapshots(name)
    ]
    return jv.TemporalNetwork.from_snapshots(nets, unit * np.array(SNAPSHOT_SWEEPS), repeat=repeat)


def periodic_chain(name, model, **options):
    matrices = [interval_rates(graph, model) for graph in snapshots(name)]
    return PeriodicChain(matrices, SNAPSHOT_SWEEPS, **options)


def assert_mean(samples, truth):
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - truth) <= SIGMAS * error + 1e-6), (
        samples.mean(axis=0),
        truth,
        error,
    )


def assert_close(estimate, truth, truth_error=0.0):
    error = np.hypot(estimate.stderr, truth_error)
    assert np.all(np.abs(estimate.value - truth) <= SIGMAS * error + 1e-9), (estimate, truth)


def assert_frequencies(counts, chances):
    """Pearson's test, with rare cells pooled."""
    counts, chances = np.ravel(counts), np.ravel(chances)
    assert not counts[chances < 1e-13].any()
    expected = chances * counts.sum()
    rare = expected < 20
    pool = np.where(
        rare,
        np.argmax(expected) if expected[rare].sum() < 20 else np.argmax(rare),
        np.arange(len(rare)),
    )
    seen, due = np.bincount(pool, counts), np.bincount(pool, expected)
    statistic = np.sum((seen - due)[due > 0] ** 2 / due[due > 0])
    assert scipy.stats.chi2.sf(statistic, np.sum(due > 0) - 1) > LEVEL, (seen, due)


def assert_joint_law(runs, chain, initial):
    """Mean time, and the joint law of time and winner, against the full chain."""
    assert np.all(runs.finished)
    mean = chain.mean_time(initial)
    assert_mean(runs.time, mean)
    edges = np.array([0, 0.1, 0.25, 0.5, 1, 1.5, 2.5, 4, np.inf]) * mean
    chances = np.diff([chain.won_by(initial, t) for t in edges], axis=0, prepend=0)
    counts = np.zeros(chances.shape)
    np.add.at(counts, (np.searchsorted(edges, runs.time), np.asarray(runs.winner)), 1)
    assert_frequencies(counts, chances)
