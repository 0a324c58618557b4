"""The initial state of a log, from a table of its own."""

import os

import numpy as np

from ...._network.align import aligned
from ...._network.network import Network
from ...text.source import naming
from ..respondents import Matching
from ..states import in_node_order, state_table
from ..surveys.read import match_rows


def read_start(
    path: str | os.PathLike[str], net: Network, strangers: str | None, notes: list[str]
) -> tuple[Network, np.ndarray]:
    """The network with any strangers that are kept, and the opinion of each of its nodes.

    The table is laid out as for `read_state`, but has the log's codes: any words or numbers.
    """
    with naming(path):
        state = state_table(path)
        table = state.table
        if not len(table):
            raise ValueError("it has a header but no rows.")
        if state.label_column is not None:
            found = match_rows(table, state.label_column, net, Matching(strangers=strangers), notes)
            (net,) = aligned([net], found.added)

        cells = table.column(state.opinion_column)
        if table.numeric[cells].all():
            codes = table.numbers(cells, "the opinion")
        else:
            codes = np.array(table.texts_of(cells))
        return net, in_node_order(codes, state, net)
