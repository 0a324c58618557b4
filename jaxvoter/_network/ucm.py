"""The uncorrelated configuration model (Catanzaro, Boguñá and Pastor-Satorras 2005)."""

import math

import numpy as np

from .._base.checks import count, warn
from .labels import Labels
from .network import Network, build_network, check_size, components

_MAX_ROUNDS, _TAGS = 2000, 2**20


def ucm(
    num_nodes: int, gamma: float, *, k_min: int = 3, k_max: int | None = None, seed: int = 0
) -> Network:
    """A random simple graph with degrees drawn from P(k) ~ k^-gamma on k_min..k_max.

    `k_max` defaults to sqrt(N), which keeps the degrees of neighbours uncorrelated. Every
    node gets exactly the degree drawn for it. If the draw is disconnected, as is usual for
    `k_min=1` and rare from 3 up, it is returned whole with a warning.
    """
    net = draw_ucm(num_nodes, gamma, k_min, k_max, seed)
    if (parts := components(net)[0]) > 1:
        warn(
            f"This draw has {parts:,} components, so it cannot reach consensus. "
            "Take .largest_component(), or use a larger k_min or another seed."
        )
    return net


def draw_ucm(num_nodes: int, gamma: float, k_min: int, k_max: int | None, seed: int) -> Network:
    size, k_min = count(num_nodes, "num_nodes", 2), count(k_min, "k_min")
    check_size(size, 0)
    k_max = math.isqrt(size) if k_max is None else count(k_max, "k_max")
    if not k_min <= k_max < size:
        raise ValueError(
            f"Degrees need k_min <= k_max < N, but these are {k_min}, {k_max} and {size}. "
            "k_max defaults to sqrt(N)."
        )
    if not math.isfinite(gamma):
        raise ValueError(f"gamma must be finite, not {gamma}.")
    rng = np.random.default_rng(count(seed, "seed", 0))
    check_size(size, size * k_min)
    degrees = draw_degrees(rng, size, gamma, k_min, k_max)
    check_size(size, int(degrees.sum()))
    stubs = np.repeat(np.arange(size, dtype=np.int32), degrees)
    rng.shuffle(stubs)
    tail, head = stubs.reshape(2, -1)
    _rewire(rng, size, tail, head)
    return build_network(Labels(range(size)), tail, head, None, directed=False)


def draw_degrees(
    rng: np.random.Generator, size: int, gamma: float, k_min: int, k_max: int
) -> np.ndarray:
    """Independent degrees, but for the last, which is drawn so that the sum is even."""

    def draw(values: np.ndarray, number: int) -> np.ndarray:
        logs = -gamma * np.log(values)
        odds = np.exp(logs - logs.max())
        return rng.choice(values, number, p=odds / odds.sum())

    values = np.arange(k_min, k_max + 1)
    degrees = draw(values, size - 1)
    fitting = values[(values + degrees.sum()) % 2 == 0]
    if not fitting.size:
        raise ValueError(f"No graph has {size} nodes of degree {k_min}: make one of them even.")
    return np.append(degrees, draw(fitting, 1))


def _rewire(rng: np.random.Generator, size: int, tail: np.ndarray, head: np.ndarray) -> None:
    """Swap ends between faulty edges (loops and repeats) and random ones, in place."""

    def key(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.minimum(u, v) * np.int64(size) + np.maximum(u, v)

    keys = key(tail, head)
    ordered, tags = np.sort(keys), (keys & _TAGS - 1).astype(np.int32)
    for _ in range(max(30, min(_MAX_ROUNDS, 10**8 // len(tail)))):
        repeated = ordered[1:][ordered[1:] == ordered[:-1]]
        tagged = np.zeros(_TAGS, bool)  # a sieve, since np.isin would sort all the keys again
        tagged[repeated & _TAGS - 1] = True
        suspects = np.flatnonzero(tagged[tags] | (tail == head))
        first = np.zeros(len(suspects), bool)
        first[np.unique(keys[suspects], return_index=True)[1]] = True
        faulty = suspects[~first | (tail[suspects] == head[suspects])]
        if not faulty.size:
            return
        partner = rng.choice(len(tail), len(faulty), replace=False)
        flipped = partner[rng.random(len(partner)) < 0.5]
        tail[flipped], head[flipped] = head[flipped], tail[flipped]
        faults = np.zeros(len(faulty), int)
        for u, v in ((tail[faulty], head[partner]), (tail[partner], head[faulty])):
            place = np.minimum(np.searchsorted(ordered, key(u, v)), len(ordered) - 1)
            faults += (u == v) | (ordered[place] == key(u, v))
        # A swap that only moves the fault is taken too: dense graphs get stuck otherwise.
        swap = (faults <= 1) & ~np.isin(partner, faulty)
        faulty, partner = faulty[swap], partner[swap]
        head[faulty], head[partner] = head[partner], head[faulty]
        changed = np.append(faulty, partner)
        old = np.sort(keys[changed])
        places = np.searchsorted(ordered, old) + np.arange(len(old)) - np.searchsorted(old, old)
        keys[changed] = new = key(tail[changed], head[changed])
        tags[changed], ordered[places] = new & _TAGS - 1, new
        ordered.sort(kind="stable")  # which is quick on long sorted runs
    raise ValueError("Found no simple graph with the degrees drawn. Use a lower k_max.")
