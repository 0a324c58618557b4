"""What the values on edges mean, in any format: enemies, codes for missing, or nothing we use.

A voter model has one kind of tie, so a value that may deny its edge is asked about. These are the
last two of the questions that `tables` lists. Whatever else is left unused goes into the report.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .edges import Edges, Request
from .fields import (
    SIGN_NAMES,
    TIME_NAMES,
    Field,
    are_dates,
    are_whole,
    is_named_measure,
    looks_like_time,
    never_falls,
    rises,
)

# What surveys write for no answer or an absent person. RSiena's 10 and 11 are ties that cannot
# change: 10 is absent and 11 present.
_SURVEY_CODES = (6, 7, 8, 9, 10, 11, 77, 88, 97, 98, 99, 888, 997, 998, 999, 9999)
_USUAL_CODE = 9
_STRUCTURAL_TIE = 11
# The answers of a survey run from 1 to at most this.
_LONGEST_SCALE = 10
# Codes stand at least this far above the scale, as 8 and 9 do above a scale of five.
_CODE_GAP = 3
# Among fewer nodes, a row of equal weights is no surprise.
_MIN_NODES = 5
# The report lists the values of a field if there are no more than this. It also takes more edges
# than this for values that never fall to be reported as rising.
_FEW_VALUES = 8


def settle_values(edges: Edges, request: Request, notes: list[str]) -> Edges:
    """The edges that remain once `missing=` and `negative=` are applied. Doubts raise an error."""
    if edges.missing_entries:
        notes.append(
            f"{edges.missing_entries:,} missing entries (NA or the like) are taken as no tie"
        )
    # Codes go first, so that a code such as -9 is not taken for an enemy.
    if request.missing:
        edges = _drop_missing(edges, request.missing, notes)

    signs = ask_if_negative_means_enemy(edges, request)
    if signs is not None:
        edges = _settle_signs(edges, signs, request.negative, notes)
    elif request.negative is not None:
        notes.append("no edge was found to be negative")

    if request.missing is None:
        ask_if_values_are_codes(edges)

    _report_unused(edges, signs, notes)
    return edges


def _drop_missing(edges: Edges, codes: Sequence[float], notes: list[str]) -> Edges:
    """Leave out the edges whose tie has one of the codes."""
    tie = edges.tie
    if tie is not None:
        return _leave_out(edges, np.isin(tie.values, codes), "ties with a code for missing", notes)

    titles = [field.title for field in edges.fields if np.isin(field.values, codes).any()]
    if titles:
        raise ValueError(
            f"the codes for missing are in {' and '.join(titles):.200}, but nothing marks the "
            "value of the tie. Name it with weight= (--weight), or third in columns= (--columns)."
        )
    return edges


def _leave_out(edges: Edges, dropped: np.ndarray, description: str, notes: list[str]) -> Edges:
    if dropped.any() and dropped.all():
        raise ValueError(f"it has only {description}: the network is empty.")
    notes.append(f"{description} left out: {dropped.sum():,}")
    return edges.select(~dropped)


def ask_if_negative_means_enemy(edges: Edges, request: Request) -> Field | None:
    """Does a negative value mark an enemy? Returns the field that holds the signs, if any does.

    Evidence: A field has a negative value, and nothing explains it otherwise: see `_holds_signs`.
        The tie is looked at first, and then the fields that are named like a sign or a rating.
    Threshold: One negative edge is enough. Loops do not count, since they are dropped anyway.
    Remedy: `negative="drop"` or `"keep"`.
    """
    between_nodes = edges.tail != edges.head
    measures = [field for field in edges.fields if is_named_measure(field)]
    for field in sorted(edges.fields, key=_rank_as_signs):
        if not _holds_signs(field, between_nodes, measures, bool(request.weight)):
            continue
        if request.negative is None:
            raise ValueError(_describe_negative_edges(edges, field))
        return field
    return None


def _rank_as_signs(field: Field) -> tuple[bool, bool]:
    return not field.is_tie, not SIGN_NAMES.fullmatch(field.name)


def _holds_signs(
    field: Field, between_nodes: np.ndarray, measures: list[Field], weighted: bool
) -> bool:
    """Whether a field has negative values that may mark enemies."""
    values = field.values[between_nodes]
    if not np.any(values < 0):
        return False

    only_signs = np.all(np.isin(values, (-1, 0, 1)) | np.isnan(values))
    if only_signs or not field.name or SIGN_NAMES.fullmatch(field.name):
        return True
    if field.is_tie and weighted:
        return True

    # Under another name it must be the value of the tie or the only measure, unlike a longitude.
    # It must also have both signs, unlike a signal in decibels. Otherwise it is only reported.
    is_only_measure = len(measures) == 1 and measures[0] is field
    return (field.is_tie or is_only_measure) and bool(np.any(values >= 0))


def _describe_negative_edges(edges: Edges, signs: Field) -> str:
    negative = signs.values < 0
    first = np.argmax(negative & (edges.tail != edges.head))
    pair = (edges.labels[edges.tail[first]], edges.labels[edges.head[first]])
    return (
        f"{negative.sum():,} of its {len(negative):,} edges are negative in {signs.title}, "
        f"such as {pair!r:.80}. If that marks an enemy or a missing answer, leave them out "
        'with negative="drop" (--negative drop). If they are ties like the others, use '
        'negative="keep" (--negative keep).'
    )


def _settle_signs(edges: Edges, signs: Field, choice: str | None, notes: list[str]) -> Edges:
    """Drop the negative edges or make them ordinary ties, as the user chose with `negative=`."""
    negative = signs.values < 0
    description = f"edges that are negative in {signs.title}"
    if choice == "drop":
        return _leave_out(edges, negative, description, notes)

    notes.append(f"{description} kept as ties: {negative.sum():,}")
    if edges.weight is None or not signs.is_tie:
        return edges
    notes.append("weights are taken without their sign")
    return dataclasses.replace(edges, weight=np.abs(edges.weight))


def ask_if_values_are_codes(edges: Edges) -> None:
    """Is a value such as 9 or 99 a weight, or a code for a missing answer?

    Evidence: In a format that surveys are kept in, some of `_SURVEY_CODES` stand apart above a
        short scale from 1. Or the largest value is such a code, and fills a node's whole row.
    Threshold: The scale ends by `_LONGEST_SCALE`, and the codes are `_CODE_GAP` or more above it.
        Unless the scale is just 1, there must be a code above 11 or more than one 9, since counts
        have gaps too. A full row counts from `_MIN_NODES` nodes on.
    Remedy: `missing=[9, 99]`, or `missing=[]` if every value is a tie.
    """
    tie = edges.tie
    if tie is None or not tie.may_hold_codes:
        return
    values = tie.values[(edges.tail != edges.head) & (tie.values > 0)]
    codes = _codes_above_a_scale(values) or _code_that_fills_a_row(edges, tie)
    if not codes:
        return

    # An 11 beside 9 or 10 is RSiena's, and a tie. Alone, it still deserves the question.
    advised = [code for code in codes if code != _STRUCTURAL_TIE] or codes
    aside = " In RSiena's files 11 is a tie." if _STRUCTURAL_TIE in codes else ""
    raise ValueError(
        f"the values in {tie.title} are {_tally(values):.200}, so {' and '.join(map(str, codes))} "
        f"may stand for a missing answer or an impossible tie.{aside} List the values that are no "
        f"tie, as in missing={advised} (--missing {' '.join(map(str, advised))}). If all are ties, "
        "use missing=[] (--no-missing)."
    )


def _codes_above_a_scale(values: np.ndarray) -> list[int]:
    """The usual codes of surveys, if they alone stand apart above a short scale from 1."""
    distinct = np.unique(values)
    gaps = np.flatnonzero(np.diff(distinct) >= _CODE_GAP)
    if not gaps.size or distinct[0] != 1 or not are_whole(distinct):
        return []

    top_of_scale = distinct[gaps[0]]
    codes = distinct[distinct > top_of_scale]
    if top_of_scale > _LONGEST_SCALE or not np.isin(codes, _SURVEY_CODES).all():
        return []

    # Counts thin out towards their largest, so above a scale a gap alone is no surprise.
    unlike_counts = codes[-1] > _STRUCTURAL_TIE or np.sum(values == _USUAL_CODE) > 1
    if top_of_scale == 1 or unlike_counts:
        return codes.astype(int).tolist()
    return []


def _code_that_fills_a_row(edges: Edges, tie: Field) -> list[int]:
    """The largest value, if it is a usual code and one node has it with every other.

    That is how a survey marks a person who was absent.
    """
    num_nodes = len(edges.labels)
    largest = np.nanmax(tie.values, initial=0)
    has_lesser = np.any((tie.values > 0) & (tie.values < largest))
    if num_nodes < _MIN_NODES or largest not in _SURVEY_CODES or not has_lesser:
        return []

    coded = (tie.values == largest) & (edges.tail != edges.head)
    pairs = np.unique(np.stack([edges.tail[coded], edges.head[coded]]), axis=1)
    # A symmetric matrix gives each pair once, so that a node may be at either end.
    sides = [pairs.ravel()] if edges.symmetric else pairs
    fills_a_row = any(np.bincount(side).max(initial=0) >= num_nodes - 1 for side in sides)
    return [int(largest)] if fills_a_row else []


def _tally(values: np.ndarray) -> str:
    """Each distinct value with its count, as in "1 (20x), 9 (3x)"."""
    distinct, counts = np.unique(values, return_counts=True)
    return ", ".join(f"{value:g} ({count:,}x)" for value, count in zip(distinct, counts))


def _report_unused(edges: Edges, signs: Field | None, notes: list[str]) -> None:
    """Name the fields that gave neither signs nor weights, with anything odd about them."""
    unremarkable = []
    for field in edges.fields:
        gave_signs = signs is not None and field.title == signs.title
        gave_weights = field.is_tie and edges.weight is not None
        if gave_signs or gave_weights:
            continue
        oddity = _oddity(field)
        if oddity:
            notes.append(f"not used: {field.title}, with {oddity}")
        elif not field.is_tie:  # unused weights have a note of their own
            unremarkable.append(field.title)

    if unremarkable:
        notes.append(f"not used: {', '.join(unremarkable):.200}")
    if any(_may_hold_times(field) for field in edges.fields):
        notes.append("read_contacts (--temporal) keeps the times")


def _may_hold_times(field: Field) -> bool:
    if field.is_dated or TIME_NAMES.fullmatch(field.name) or field.name in ("start", "onset"):
        return True
    values = field.values[np.isfinite(field.values)]
    return not field.name and values.size > 0 and looks_like_time(values)


def _oddity(field: Field) -> str | None:
    """What in a field suggests that its edges are not all alike."""
    if 1 < len(field.words) <= _FEW_VALUES:
        return f"the values {', '.join(map(repr, field.words)):.200}"

    values = field.values[np.isfinite(field.values)]
    if not values.size or TIME_NAMES.fullmatch(field.name):
        return None
    if np.any(values < 0):
        return f"negative values ({np.sum(values < 0):,}x)"
    if are_dates(values):
        return "values like dates or times"
    if rises(values) or (never_falls(values) and len(values) > _FEW_VALUES):
        return "rising values, as of a time or a layer"
    if np.any(values != 1) and are_whole(values) and len(np.unique(values)) <= _FEW_VALUES:
        return f"the values {_tally(values)}"
    return None
