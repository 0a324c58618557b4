"""From a log, with a row for each change of opinion, to its entries."""

import numpy as np

from ...._network.network import Network
from ..surveys.answers import NO_ANSWER, read_answers
from ..surveys.columns import Sheet, check_rows, find_columns
from ..surveys.read import SurveyOptions, match_rows, run_of_each_row
from .entries import Entries, LogTable, Window, refuse_mixed_zones, times_of_rows


def read_changes(
    sheet: Sheet, net: Network, options: SurveyOptions, window: Window, notes: list[str]
) -> LogTable:
    """The entries of a log. What was assumed is added to `notes`."""
    table = sheet.body
    check_rows(sheet)
    columns = find_columns(sheet, options.matching.by_id(net), options.answers, notes)
    if columns.time is None:
        raise ValueError("a log needs the columns node, time and opinion. Rename them so.")

    respondents = match_rows(table, columns.node, net, options.matching, notes)
    times = times_of_rows(table, columns.time, window, options.dates, notes)
    if times.are_dates:
        refuse_mixed_zones(table, columns.time, window)
    cells = table.column(columns.answers[0])[:, None]
    opinion, codes = read_answers(table, cells, options.missing, options.opinions, notes)

    is_missing = opinion[:, 0] == NO_ANSWER
    if is_missing.any():
        raise ValueError(
            f"line {table.lines[np.argmax(is_missing)]}: the opinion is missing, but a log must "
            "say what each node changed to. Fill it in, or remove the row."
        )

    run = run_of_each_row(table, columns.run)
    entries = Entries(run, times.of_rows, respondents.nodes, opinion[:, 0], codes)
    return LogTable(entries, times, respondents.added)
