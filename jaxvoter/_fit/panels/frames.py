"""From a DataFrame of surveys to an array of its answers, in the network's order of nodes."""

import sys
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._base.checks import warn
from ..._io.opinions.respondents import DROPPED, Matching, find_nodes, match_respondents
from ..._io.opinions.surveys.read import check_fill, first_repeating_row
from ..._network.network import Network
from .layouts import Layout, count_nodes, find_layout, is_default
from .times import order_surveys, own_times

if TYPE_CHECKING:
    from pandas import DataFrame, Index


class Answers(NamedTuple):
    """The answers to surveys, still in the user's codes.

    Attributes:
        cells: The answers, indexed `[run, time, node]`.
        times: The time of each survey.
        added: The labels of the strangers that follow the network's nodes.
        categories: The answers in their own order, if they have one.
    """

    cells: np.ndarray
    times: np.ndarray
    added: list[Hashable]
    categories: list[object]


def as_frame(states: object, net: Network) -> "DataFrame | None":
    """`states` if it is a DataFrame, or an xarray with the nodes as labels. Otherwise None."""
    # Nobody holds one of these unless its package has been imported.
    if isinstance(states, getattr(sys.modules.get("pandas"), "DataFrame", ())):
        return states
    is_xarray = isinstance(states, getattr(sys.modules.get("xarray"), "DataArray", ()))
    if is_xarray and np.ndim(states) == 2:  # type: ignore[arg-type]
        axes = states.indexes.values()  # type: ignore[attr-defined]
        if any(count_nodes(axis, net) == net.num_nodes for axis in axes):
            return states.to_pandas()  # type: ignore[attr-defined]
    return None


def warn_of_unused_labels(states: object, net: Network) -> None:
    """Warn of a list of Series or DataFrames that have the nodes in another order than `net`."""
    if not isinstance(states, list | tuple):
        return
    for part in states:
        ids = part.axes[-1] if hasattr(part, "axes") else None
        if ids is None or is_default(ids) or len(ids) != net.num_nodes:
            continue
        nodes = find_nodes(net, ids.tolist()).nodes
        if np.all(nodes != DROPPED) and np.any(np.diff(nodes) < 0):
            warn(
                "A list in states is read by position, but its parts have the nodes in another "
                "order than the network. Join them into one DataFrame to match them by label."
            )
            return


def read_frame(
    frame: "DataFrame", net: Network, save_at: np.ndarray | None, matching: Matching
) -> Answers:
    """The answers in `frame`. Its errors begin in lower case, as those about files do."""
    layout = find_layout(frame, matching.by_id(net), None if save_at is None else len(save_at))
    node, added = _node_of_each_id(layout.ids, net, matching)
    survey, times = _survey_of_each_label(layout, save_at)
    run = _run_of_each_row(layout)

    # These broadcast to the answers, and say who answered what, and when.
    values = _values(layout.answers)
    node = node[:, None] if layout.ids_in_rows else node[None]
    survey = survey[:, None] if layout.times_in_rows else survey[None]
    run, survey, node = np.broadcast_arrays(run[:, None], survey, node)
    is_kept = node != DROPPED
    _, kept_run = np.unique(run[is_kept], return_inverse=True)

    shape = (kept_run.max() + 1, len(times), net.num_nodes + len(added))
    check_fill(shape, values.size)
    places = np.ravel_multi_index((kept_run, survey[is_kept], node[is_kept]), shape)
    repeat = first_repeating_row(places[:, None])
    if repeat is not None:
        row, column = np.argwhere(is_kept)[repeat]
        twice = layout.ids.tolist()[row if layout.ids_in_rows else column]
        raise ValueError(
            f"node {twice!r} answers one survey twice. Remove an answer, or tell separate "
            "studies apart in a column named run."
        )

    cells = np.full(shape, np.nan, values.dtype)
    cells.flat[places] = values[is_kept]
    return Answers(cells, times, added, _categories(layout.answers))


def _node_of_each_id(
    ids: "Index", net: Network, matching: Matching
) -> tuple[np.ndarray, list[Hashable]]:
    """The node of each id, and the labels of the strangers that are kept."""
    if _goes_by_position(ids, net, matching):
        return np.arange(net.num_nodes), []
    if is_default(ids) and len(ids) < net.num_nodes and not matching.is_given:
        warn(
            f"states has {len(ids):,} nodes with pandas' default labels 0, 1, ..., and the network "
            f"has {net.num_nodes:,}. They are matched by those labels. If that is right, name "
            "their axis node. If not, give each node its label."
        )
    id_of_entry, distinct = ids.factorize(use_na_sentinel=False)
    found = match_respondents(net, distinct.tolist(), matching)
    return found.nodes[id_of_entry], found.added


def _goes_by_position(ids: "Index", net: Network, matching: Matching) -> bool:
    """Whether there is one id for each node, and the ids are plainly not meant as labels."""
    if len(ids) != net.num_nodes or ids.has_duplicates:
        return False
    shared = count_nodes(ids, net)
    if is_default(ids):
        if shared == net.num_nodes and ids.tolist() != list(net.labels) and not matching.is_given:
            warn(
                "The nodes of states have pandas' default labels 0, 1, ..., so they are taken in "
                "the network's order, which has those labels in another order. To match them by "
                "label, name their axis node. To keep to the order, give ids_from=0."
            )
        return True
    if shared or matching.is_given:
        return False
    warn(
        f"No label in states, such as {ids.tolist()[0]!r:.40}, is one of the network's, such as "
        f"{net.labels[0]!r:.40}. The nodes are taken in the network's order. Use its labels to "
        "have them matched, or give a plain array if the order is right."
    )
    return True


def _survey_of_each_label(
    layout: Layout, save_at: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The number of the survey that each of `layout.times` labels, and the time of each survey."""
    labels = layout.times
    if save_at is None and is_default(labels) and is_default(layout.ids):
        raise ValueError("it has no times of its own. Give the times of the surveys in save_at.")

    is_long = layout.ids_in_rows and layout.times_in_rows
    if is_long or (layout.times_in_rows and layout.runs is not None):
        return _survey_of_each_row(labels, save_at)

    times = own_times(labels.tolist(), in_header=True)
    if times is not None and save_at is not None and layout.times_in_rows:
        # A nameless index may be left over from other work, so the rows keep their order.
        is_meant = labels.name is not None or set(times) == set(save_at)
        if not is_meant and np.any(np.diff(times) <= 0):
            warn(
                "The index of states does not increase. Its rows are taken as they stand, at the "
                "times of save_at. Sort them by time, or reset the index if they are in order."
            )
            times = None
    return order_surveys(labels.tolist(), times, save_at)


def _survey_of_each_row(
    labels: "Index", save_at: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a column of times, whose rows may be in any order."""
    if labels.hasnans:
        raise ValueError("some rows have no time. Fill it in, or remove them.")
    is_ordered = getattr(labels.dtype, "ordered", False)
    label_of_row, distinct = labels.factorize(sort=is_ordered)

    times = own_times(distinct.tolist(), in_header=False)
    if is_ordered and times is not None and np.any(np.diff(times) <= 0):
        times = None  # The categories know better, as with week52 before week1.
    if times is None and not is_ordered:
        raise ValueError(
            f"the order of times such as {distinct[0]!r:.40} is not certain. Make them numbers, "
            "dates or an ordered Categorical."
        )
    survey, survey_times = order_surveys(distinct.tolist(), times, save_at)
    return survey[label_of_row], survey_times


def _run_of_each_row(layout: Layout) -> np.ndarray:
    if layout.runs is None:
        return np.zeros(len(layout.answers), int)
    if layout.runs.hasnans:
        raise ValueError("some rows have no run. Fill it in, or remove them.")
    run, _ = layout.runs.factorize(sort=True)
    return run


def _values(answers: "DataFrame") -> np.ndarray:
    """The answers in an array that can also hold NaN. Numbers are far quicker as floats."""
    are_numbers = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in answers.dtypes)
    return answers.to_numpy(float if are_numbers else object)


def _categories(answers: "DataFrame") -> list[object]:
    """The categories of the column that has the most, if those of the others fit in with them."""
    orders = [kind.categories.tolist() for kind in set(answers.dtypes) if kind.name == "category"]
    fullest: list[object] = max(orders, key=len, default=[])
    agree = all([answer for answer in fullest if answer in order] == order for order in orders)
    return fullest if agree else []
