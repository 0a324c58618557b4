"""Counts the turns of the device loops, which an accelerator must take one after another.

A counter is compiled into every loop, and the program is run on the CPU to two
horizons, whose difference leaves out the start and the end. The chains of a batch share its turns,
so the last column follows from the one before.
"""

from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import report

import jaxvoter as jv

LOOPS = {
    "forward, `lockstep`": (jv.Voter(), "forward", "lockstep"),
    "forward, `parallel`": (jv.Voter(), "forward", "parallel"),
    "dual, equal rates": (jv.Voter(), "dual", "lockstep"),
    "dual, unequal rates": (jv.Fitness(1.0), "dual", "lockstep"),
}
turns: list[int] = []
while_loop = jax.lax.while_loop


@jax.custom_batching.custom_vmap
def longest(count: jax.Array) -> jax.Array:
    return count


longest.def_vmap(lambda _, __, counts: (longest(counts.max()), False))


def counted_while(going: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    state, count = while_loop(lambda s: going(s[0]), lambda s: (body(s[0]), s[1] + 1), (state, 0))
    jax.debug.callback(lambda count: turns.append(int(count)), longest(count))
    return state


def counted_for(
    first: Any, stop: Any, body: Callable[[Any, Any], Any], state: Any, unroll: int = 1
) -> Any:
    """Unrolled turns still follow one another, so each is counted."""
    start = (jax.numpy.asarray(first), state)
    return counted_while(lambda s: s[0] < stop, lambda s: (s[0] + 1, body(*s)), start)[1]


def steps(net: jv.Network, loop: str, chains: int) -> float:
    model, method, schedule = LOOPS[loop]
    run = {"chains": chains, "method": method, "schedule": schedule, "threads": 1, "memory": 2**33}
    counts = []
    for horizon in (0.1, 1.1):
        turns.clear()
        events = jv.simulate(net, model, key=0, max_time=horizon, **run).events.sum()
        jax.effects_barrier()
        counts.append((sum(turns), events))
    return 1e6 * (counts[1][0] - counts[0][0]) / (counts[1][1] - counts[0][1])


if __name__ == "__main__":
    quick = report.options(__doc__).parse_args().quick
    network = jv.ucm(5000 if quick else 10**5, 2.5)
    with mock.patch.multiple(jax.lax, while_loop=counted_while, fori_loop=counted_for):
        counts = {
            name: [steps(network, name, n) for n in (1, 100)]
            for name in list(LOOPS)[: 2 if quick else None]
        }
    report.print_table(
        f"Sequential steps for a million events, on {network.num_nodes:,} nodes",
        ["loop", "1 chain", "100 chains", "10,000 chains"],
        (
            [name, *(f"{float(f'{n:.2g}'):,.10g}" for n in (one, hundred, hundred / 100))]
            for name, (one, hundred) in counts.items()
        ),
    )
