"""Where a DataFrame of surveys has its nodes, its times, its runs and its answers.

The nodes are in a column that is named for them, or else along one of the axes. pandas is imported
only inside the functions, which are called only once the user has given a DataFrame.
"""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._io.opinions.respondents import DROPPED, find_nodes
from ..._io.opinions.surveys.columns import NODE_NAMES, OPINION_NAMES, RUN_NAMES, TIME_NAMES
from ..._io.text.cells import column_name
from ..._network.network import Network
from .times import families

if TYPE_CHECKING:
    from pandas import DataFrame, Index

# How well an axis of length N passes for the nodes without having their labels. An axis that has
# the labels scores 1, and so wins against both.
_SCORE_OF_DEFAULT_AXIS = 0.9
_SCORE_OF_OTHER_LABELS = 0.5


class Layout(NamedTuple):
    """A frame taken apart. Its ids and its times each label the rows or the columns of `answers`.

    Attributes:
        answers: The columns that hold answers.
        ids: Who answered.
        times: The labels of the surveys.
        runs: The run of each row, or None if there is only one.
        ids_in_rows: Whether the ids label the rows.
        times_in_rows: Whether the times do. In a long frame both do.
    """

    answers: "DataFrame"
    ids: "Index"
    times: "Index"
    runs: "Index | None"
    ids_in_rows: bool
    times_in_rows: bool


def find_layout(frame: "DataFrame", net: Network, num_times: int | None) -> Layout:
    """The layout of `frame`. `net` has the ids as its labels, and `num_times` is from `save_at`."""
    if frame.empty:
        raise ValueError("the DataFrame is empty.")
    # The levels of an index are columns in effect, unless its tuples are the nodes of a grid, say.
    has_levels = frame.index.nlevels > 1 and frame.index[0] not in net.labels
    if has_levels or _is_named(frame.index.name, (*NODE_NAMES, *RUN_NAMES)):
        is_also_a_column = frame.index.nlevels == 1 and frame.index.name in frame.columns
        frame = frame.reset_index(drop=is_also_a_column)

    frame, runs = _take_column(frame, _columns_named(frame, RUN_NAMES, net), "run")
    frame, ids = _take_column(frame, _node_columns(frame, net), "node")
    if ids is None:
        frame, times = _take_column(frame, _columns_named(frame, TIME_NAMES, net), "time")
        if times is not None:
            return Layout(frame, frame.columns, times, runs, False, True)
        if not _has_nodes_in_index(frame, net, num_times):
            return Layout(frame, frame.columns, frame.index, runs, False, True)
        ids = frame.index
    elif _is_named(frame.index.name, TIME_NAMES):
        frame = frame.reset_index(drop=frame.index.name in frame.columns)

    time_columns = _columns_named(frame, TIME_NAMES, net)
    looks_long = ids.has_duplicates or not families(frame.columns)
    if time_columns and looks_long:
        frame, times = _take_column(frame, time_columns, "time")
        return Layout(_column_of_opinions(frame, net), ids, times, runs, True, True)

    answers = _columns_of_surveys(frame, num_times)
    if is_default(ids):
        _refuse_nodes_under_another_name(frame.drop(columns=answers.columns), net)
    return Layout(answers, ids, answers.columns, runs, True, False)


def is_default(axis: "Index") -> bool:
    """Whether `axis` is the 0, 1, 2, ... that pandas gives to a frame without labels."""
    import pandas

    is_range = isinstance(axis, pandas.RangeIndex) and axis.start == 0 and axis.step == 1
    return is_range and axis.name is None


def count_nodes(ids: "Index", net: Network) -> int:
    """How many of the different `ids` name a node."""
    return int(np.sum(find_nodes(net, ids.unique().tolist()).nodes != DROPPED))


def _is_named(name: Hashable, names: Collection[str]) -> bool:
    return isinstance(name, str) and column_name(name) in names


def _columns_named(frame: "DataFrame", names: Collection[str], net: Network) -> list[int]:
    """The columns with one of `names`, but for any that a node such as "t" has as its label."""
    named = [i for i, name in enumerate(frame.columns) if _is_named(name, names)]
    return [i for i in named if frame.columns[i] not in net.labels]


def _node_columns(frame: "DataFrame", net: Network) -> list[int]:
    """Of columns such as id and name, those that have the network's labels."""
    import pandas

    columns = _columns_named(frame, NODE_NAMES, net)
    with_nodes = [i for i in columns if count_nodes(pandas.Index(frame.iloc[:, i]), net)]
    return with_nodes or columns


def _take_column(
    frame: "DataFrame", columns: list[int], role: str
) -> "tuple[DataFrame, Index | None]":
    """The frame without the one column in `columns`, and that column if there is one."""
    import pandas

    if not columns:
        return frame, None
    if len(columns) > 1:
        first, second = frame.columns[columns[:2]]
        raise ValueError(
            f"the columns {first!r} and {second!r} both give the {role}. Leave out one of them."
        )
    (column,) = columns
    others = np.delete(np.arange(frame.shape[1]), column)
    return frame.iloc[:, others], pandas.Index(frame.iloc[:, column])


def _has_nodes_in_index(frame: "DataFrame", net: Network, num_times: int | None) -> bool:
    """Whether the nodes label the rows. If all else is equal they label the columns."""
    rows = frame.index
    columns = frame.columns
    if _is_named(rows.name, TIME_NAMES) or _is_named(columns.name, NODE_NAMES):
        return False
    if _is_named(columns.name, TIME_NAMES):
        return True

    # Small whole numbers may be either times or labels, so the number of times is asked first.
    survey_counts = [len(columns), *map(len, families(columns))]
    as_rows = (num_times in survey_counts, _score(rows, net), columns.is_monotonic_increasing)
    as_columns = (num_times == len(rows), _score(columns, net), rows.is_monotonic_increasing)
    return as_rows > as_columns


def _score(axis: "Index", net: Network) -> float:
    """How like the nodes an axis is: the labels that both have, as a share of all the labels."""
    shared = count_nodes(axis, net)
    if len(axis) == net.num_nodes and shared < net.num_nodes:
        if is_default(axis):
            return _SCORE_OF_DEFAULT_AXIS
        if not shared:
            return _SCORE_OF_OTHER_LABELS
    return shared / (net.num_nodes + len(axis.unique()) - shared)


def _refuse_nodes_under_another_name(unused: "DataFrame", net: Network) -> None:
    """Refuse to take the rows in order, if a column such as pupil says whose they are."""
    import pandas

    for name, column in unused.items():
        ids = pandas.Index(column)
        names_most = 2 * count_nodes(ids, net) > len(ids)
        if ids.is_unique and names_most and ids.tolist() != list(net.labels):
            raise ValueError(
                f"the column {name!r} seems to hold the nodes. Name it node to match the rows by "
                "it, or leave it out to take them in order."
            )


def _column_of_opinions(frame: "DataFrame", net: Network) -> "DataFrame":
    """The one column of answers in a long frame, from which node, time and run have been taken."""
    columns = _columns_named(frame, OPINION_NAMES, net) or list(range(frame.shape[1]))
    if len(columns) != 1:
        raise ValueError(
            "it has a column of times, so it needs exactly one of answers. Name that one opinion, "
            f"or leave out the others among {frame.columns[columns].tolist()!r:.200}."
        )
    return frame.iloc[:, columns]


def _columns_of_surveys(frame: "DataFrame", num_times: int | None) -> "DataFrame":
    """The columns of a wide frame that hold surveys. Others may hold an age, say."""
    groups = families(frame.columns)
    if len(groups) > 1:
        first, second = (frame.columns[group].tolist() for group in groups[:2])
        raise ValueError(
            f"both {first!r:.100} and {second!r:.100} may be the surveys. Leave out the columns "
            "that are not."
        )
    if not frame.shape[1]:
        raise ValueError("it has no columns of answers.")
    if not groups or frame.shape[1] == num_times:
        return frame

    # A survey whose name holds no time, such as "baseline", must not be left out unnoticed.
    surveys = frame.iloc[:, groups[0]]
    if num_times is None:
        answers = set(surveys.to_numpy(object).flat)
        for i in np.delete(np.arange(frame.shape[1]), groups[0]):
            values = set(frame.iloc[:, i].dropna())
            if values and values <= answers:
                raise ValueError(
                    f"the column {frame.columns[i]!r} may be a survey too. Leave it out, or give "
                    "the time of each survey in save_at."
                )
    return surveys
