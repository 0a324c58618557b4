"""What `jaxvoter simulate` shows of a steady state: as text, as JSON, in a table or a picture."""

from argparse import Namespace

import numpy as np

from .._io.text.write import write_table
from .._network.degrees import Population
from .._network.network import Network
from .._results.estimates import Estimate, with_error
from .._results.steady import SteadyState, by_few_starts, by_start, share_of_one
from .._simulate.record import unit_name
from .output import draw, print_json, print_rows
from .report import describe_estimate, print_line, print_setting, shares_in_words

# The averages that are one number each, with their names in the text.
_AVERAGES = {
    "order": "order",
    "susceptibility": "susceptibility",
    "binder": "Binder cumulant",
    "active_links": "active links",
}
_MOST_STARTS_SHOWN = 8


def report(args: Namespace, steady: SteadyState, net: Population) -> None:
    if args.out:
        _write_mean_state(args.out, steady, net)
    if args.json:
        starts = {name: _describe(branch) for name, branch in by_start(steady).items()}
        print_json(steady.record | _describe(steady) | {"starts": starts})
    else:
        _print_text(steady, net)
    if args.plot:
        _draw(args.plot, steady, net)


def _describe(steady: SteadyState) -> dict[str, object]:
    facts = {
        name: getattr(steady, name) for name in ("verdict", "note", "burn_in", "length", "every")
    }
    names = (*_AVERAGES, "shares", "correlation_time")
    estimates = {name: describe_estimate(getattr(steady, name)) for name in names}
    return {"chains": len(steady), **facts, **estimates}


def _print_text(steady: SteadyState, net: Population) -> None:
    unit = unit_name(steady.record)
    print_setting(steady.record, net)
    lengths = f"{steady.length:,.6g} {unit} after a burn-in of {steady.burn_in:,.4g}"
    print_line("chains", f"{len(steady):,}, each measured for {lengths}")
    if steady.verdict != "steady":
        print_line("steady state", f"none found: {steady.note}")
        _print_starts(steady)
        return

    print_line("steady state", "reached from order and from disorder")
    for name, words in _AVERAGES.items():
        print_line(words, getattr(steady, name))
    shares = steady.shares
    print_line(
        "shares", f"unknown, since {shares.note}" if shares.note else shares_in_words(shares)
    )
    print_line("correlation time", steady.correlation_time)
    if shares.note:
        _print_starts(steady)


def _print_starts(steady: SteadyState) -> None:
    """A row of averages for each start. Those of absorbed chains would be no steady averages."""
    branches = by_few_starts(steady, _MOST_STARTS_SHOWN)

    def text(estimate: Estimate) -> str:
        return with_error(float(estimate.value), float(estimate.stderr))

    rows: list[list[object]] = [["from", "chains", "on its own", *_AVERAGES.values(), "share of 1"]]
    for name, branch in branches.items():
        rows.append([name, len(branch), branch.verdict])
        if branch.verdict != "absorbed":
            rows[-1] += [text(getattr(branch, average)) for average in _AVERAGES]
            rows[-1].append(text(share_of_one(branch)))
    print()
    print_rows(rows)


def _write_mean_state(path: str, steady: SteadyState, net: Population) -> None:
    """A row for each node, with the share of the time for which it holds each opinion."""
    mean = steady.mean_state
    names = [f"{name}_{one}" for one in range(mean.value.shape[1]) for name in ("share", "stderr")]
    numbers = np.stack([mean.value, mean.stderr], axis=2).reshape(net.num_nodes, -1).tolist()
    rows = [{"node": label, **dict(zip(names, row))} for label, row in zip(net.labels, numbers)]
    write_table(path, rows, title=f"In doubt: {mean.note}" if mean.note else "")


def _draw(path: str, steady: SteadyState, net: Population) -> None:
    from .. import plot  # Only a command that draws pays for these imports.
    from ..plot._layout import why_too_large

    panels = [lambda ax: plot.order_histogram(steady, ax=ax)]
    if isinstance(net, Network) and not why_too_large(net) and not steady.mean_state.note:
        panels.append(lambda ax: plot.opinions(net, steady, ax=ax))
    draw(path, *panels)
