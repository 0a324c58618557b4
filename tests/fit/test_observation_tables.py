"""Tables of surveys and of consensus times are read rightly, or with a question."""

import ast
import re

import networkx as nx
import pytest

import jaxvoter as jv

NET = jv.Network.from_networkx(nx.path_graph(4))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(text, net=NET, **options):
        path.write_text(text, encoding="utf-8")
        (seen,) = jv.read_observations(path, net, **options)
        return seen

    return read


def advice(read, text, **options):
    """The options that the reader's question offers, each ready to be passed."""
    with pytest.raises(ValueError) as error:
        read(text, **options)
    offers = re.findall(r"(\w+)=('\w+'|\[.*?\])", str(error.value))
    return [{name: ast.literal_eval(value)} for name, value in offers]


def answered(*answers):
    """Two surveys, the first with these four answers and the second with the first of them."""
    rows = [f"{node},{answer},{answers[0]}\n" for node, answer in enumerate(answers)]
    return "node,wave1,wave2\n" + "".join(rows)


def first_survey(seen):
    return seen.states[0, 0].tolist()


def test_none_among_words_is_asked_about(read):
    text = "node,wave1,wave2\n0,none,left\n1,left,left\n2,right,none\n3,none,right\n"
    as_missing, as_opinion = advice(read, text)
    assert read(text, **as_missing).states.tolist() == [[[-1, 0, 1, -1], [0, 0, -1, 1]]]
    assert read(text, **as_opinion).states.tolist() == [[[1, 0, 2, 1], [0, 0, 1, 2]]]


@pytest.mark.parametrize(
    ("answers", "if_missing", "if_opinion"),
    [
        ((0, 1, 9, 1), [0, 1, -1, 1], [0, 1, 2, 1]),
        ((1, 2, 98, 99), [0, 1, -1, -1], [0, 1, 2, 3]),
        ((1, 2, -1, "NA"), [0, 1, -1, -1], [1, 2, 0, -1]),
        ((0, 1, "-99.0", -1), [0, 1, -1, -1], [1, 2, 0, -1]),
        (("+", "o", "-", "?"), [0, 1, -1, -1], [0, 2, 1, -1]),
    ],
)
def test_doubtful_answers_are_asked_about(read, answers, if_missing, if_opinion):
    text = answered(*answers)
    found = [first_survey(read(text, **option)) for option in advice(read, text)]
    assert found == [if_missing, if_opinion]


@pytest.mark.parametrize(
    ("answers", "states", "report"),
    [
        ((0, 1, "None", "NA"), [0, 1, -1, -1], "opinions 0, 1; 'na', 'none' taken as a missing"),
        (("a", "b", "NULL", "-"), [0, 1, -1, -1], "'a', 'b'; '-', 'null' taken as a missing"),
        ((0, 1, -1, ""), [0, 1, -1, -1], "opinions 0, 1; -1 taken as a missing answer; missing="),
        (("no", "yes", "Refused", "no"), [0, 2, 1, 0], "'refused' taken as an opinion; missing="),
        ((-1, 1, 1, -1), [0, 1, 1, 0], "opinions -1, 1;"),
        ((-2, -1, 1, 2), [0, 1, 2, 3], "opinions -2, -1, 1, 2;"),
        ((6, 7, 8, 9), [0, 1, 2, 3], "opinions 6, 7, 8, 9;"),
    ],
)
def test_the_report_says_what_is_an_opinion(read, capsys, answers, states, report):
    assert first_survey(read(answered(*answers))) == states
    assert report in capsys.readouterr().err


def test_missing_answers_can_be_listed(read):
    assert first_survey(read(answered(0, 1, -1, ""), missing=[])) == [1, 2, 0, -1]
    assert first_survey(read(answered(0, 1, 99, 9), missing="99")) == [0, 1, -1, 2]
    text = answered(0, 1, "Refused", ".")
    (option,) = advice(read, text)
    assert first_survey(read(text, **option)) == [0, 1, -1, -1]
