"""The names of the columns that follow the coordinates in the tables of a sweep."""

from .averages import AVERAGES, BY_START, FINALS

OF_CONSENSUS = (
    "networks",
    "chains",
    "cut_off",
    "time",
    "time_stderr",
    "exit_probability",
    "exit_stderr",
)
FITTED = ("sizes", "beta", "beta_stderr")


def error_column(name: str) -> str:
    return "exit_stderr" if name == "exit_probability" else f"{name}_stderr"


# In the summary, every column that is no coordinate.
MEASURED = (
    *OF_CONSENSUS,
    *("verdict", "burn_in", "length", "final_spread"),
    *(*FINALS, *AVERAGES, *BY_START),
    *map(error_column, (*FINALS, *AVERAGES, *BY_START)),
)
