"""Counts the turns of the device loops, which an accelerator must take one after another.

A counter is compiled into the body of every loop, and the program is run on the CPU to two
horizons, whose difference leaves out the start and the end. The chains of a batch share its turns,
so the last column follows from the one before.
"""

import functools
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
turns: list[None] = []


def counting(loop: Callable[..., Any], place: int) -> Callable[..., Any]:
    """`loop`, whose argument at `place` is its body."""

    def run(*arguments: Any) -> Any:
        def body(*carry: Any) -> Any:
            jax.debug.callback(functools.partial(turns.append, None))
            return arguments[place](*carry)

        return loop(*arguments[:place], body, *arguments[place + 1 :])

    return run


def steps(net: jv.Network, loop: str, chains: int) -> float:
    model, method, schedule = LOOPS[loop]
    run = {"chains": chains, "method": method, "schedule": schedule, "threads": 1, "memory": 2**33}
    counts = []
    for horizon in (0.1, 5.1 if method == "dual" else 1.1):
        turns.clear()
        events = jv.simulate(net, model, key=0, max_time=horizon, **run).events.sum()
        jax.effects_barrier()
        counts.append((len(turns), events))
    return 1e6 * (counts[1][0] - counts[0][0]) / (counts[1][1] - counts[0][1])


if __name__ == "__main__":
    quick = report.options(__doc__).parse_args().quick
    network = jv.ucm(2000 if quick else 10**5, 2.5)
    loops = {"while_loop": 1, "fori_loop": 2}
    patches = {name: counting(getattr(jax.lax, name), place) for name, place in loops.items()}
    with mock.patch.multiple(jax.lax, **patches):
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
