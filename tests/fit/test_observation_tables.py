"""Tables of surveys and of consensus times are read rightly, or with a question."""

import ast
import csv
import datetime
import io
import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxvoter as jv
from jaxvoter._results.runs import annotated

pytestmark = pytest.mark.unoptimised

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


def test_a_start_beside_surveys_is_remarked_on(read, capsys):
    assert first_survey(read(answered(0, 1, 1, 0), initial=0.9)) == [0, 1, 1, 0]
    assert "initial not used" in capsys.readouterr().err


def test_missing_answers_can_be_listed(read):
    assert first_survey(read(answered(0, 1, -1, ""), missing=[])) == [1, 2, 0, -1]
    assert first_survey(read(answered(0, 1, 99, 9), missing="99")) == [0, 1, -1, 2]
    text = answered(0, 1, "Refused", ".")
    (option,) = advice(read, text)
    assert first_survey(read(text, **option)) == [0, 1, -1, -1]


def wide(*times):
    rows = [[node, *((node + i) % 2 for i in range(len(times)))] for node in range(4)]
    return "".join("\t".join(map(str, row)) + "\n" for row in [["node", *times], *rows])


def long(*times):
    rows = [f"{node}\t{time}\t{node % 2}\n" for time in times for node in range(4)]
    return "node\ttime\topinion\n" + "".join(rows)


@pytest.mark.parametrize("shape", [wide, long])
@pytest.mark.parametrize(
    ("names", "times"),
    [
        (("t-2", "t-1"), [-2, -1]),
        (("day-7", "day0", "day+7"), [-7, 0, 7]),
        (("wave-1", "wave-2"), [1, 2]),
        (("w1_vote", "w3_vote"), [1, 3]),
        (("1 week", "3 weeks"), [1, 3]),
        (("1st wave", "2nd wave"), [1, 2]),
        (("Q1", "Q2"), [1, 2]),
        (("1001", "1102"), [1001, 1102]),
        (("2019.5", "2020.5"), [2019.5, 2020.5]),
        (("2020.25", "2020.5", "2021"), [2020.25, 2020.5, 2021]),
        (("20200101", "20200108"), [20200101, 20200108]),
        (("20201231", "20210101", "20210102"), [0, 1, 2]),
        (("31012020", "15032020"), [0, 44]),
        (("1/31/20", "3/15/20"), [0, 44]),
        (("X2020.01.31", "X2020.03.15"), [0, 44]),
        (("vote_31jan2020", "vote_15mar2020"), [0, 44]),
        (("January 31st, 2020", "March 15th, 2020"), [0, 44]),
        (("1/31/2020 12:00 AM", "1/31/2020 6:00 PM"), [0, 0.75]),
        (("2020-01-31T06:00:00Z", "2020-02-01T08:00:00+02:00"), [0, 1]),
        (("Friday, January 31, 2020", "Sunday, March 15, 2020"), [0, 44]),
        (("2020-11", "2021-01"), [0, 2]),
        (("202011", "202101"), [0, 2]),
        (("Sept 2020", "Jan 2021"), [0, 4]),
        (("2020m12", "2021m1"), [0, 1]),
        (("2020Q4", "2021Q2"), [0, 2]),
        (("Q4 2020", "Q2 2021"), [0, 2]),
    ],
)
def test_spellings_of_times(read, shape, names, times):
    assert read(shape(*names)).save_at.tolist() == times


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (wide("01/02/2020", "01/03/2020"), {"dmy": [0, 29], "mdy": [0, 1]}),
        (long("01/02/2020", "02/01/2020"), {"dmy": [0, 30], "mdy": [0, 30]}),
        (wide("200131", "200315"), {"ymd": [0, 44], "none": [200131, 200315]}),
        (wide("2020.9", "2020.10", "2020.11"), {"ym": [0, 1, 2]}),
        (long("2020.12", "2021.01"), {"ym": [0, 1], "none": [2020.12, 2021.01]}),
        (wide("15.01", "15.02"), {"none": [15.01, 15.02]}),
        (wide("Nov-20", "Jan-21"), {"my": [0, 2]}),
        (wide("2009-10", "2010-11"), {"ym": [0, 13]}),
    ],
)
def test_an_order_that_the_table_leaves_open_is_asked_about(read, text, readings):
    found = {one["dates"]: read(text, **one).save_at.tolist() for one in advice(read, text)}
    assert found == readings


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (wide("2020.9", "2020.10", "2020.11"), {}, "as numbers they do not increase"),
        (wide("week52", "week1"), {}, "'week1' is taken as earlier than 'week52'"),
        (wide("t-1", "t-2"), {}, "do not increase"),
        (wide("wave-2", "wave-1"), {}, "do not increase"),
        (long("31/01/2020", "03/15/2020"), {}, "line 6: '03/15/2020' is not a time like"),
        (long("2020-01", "2020-02-15"), {}, "line 6: '2020-02-15' is not a time like"),
        (wide("31/01/2020", "15/03/2020"), {"dates": "mdy"}, "do not all fit dates='mdy'"),
        (wide("31/01", "15/03"), {}, "may be days without a year"),
        (wide("10:00", "11:00"), {}, "'10:00' is not a time"),
        (wide(1, 2), {"dates": "dmy"}, "do not all fit dates='dmy'"),
        (wide(1, 2), {"dates": "iso"}, "dates must be one of"),
    ],
)
def test_times_that_are_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_rows_may_come_in_any_order_with_a_remark(read, capsys):
    assert read(long("week52", "week1")).save_at.tolist() == [1, 52]
    assert "'week1' is taken as earlier than 'week52'" in capsys.readouterr().err


def test_numbers_that_may_be_months_are_remarked_on(read, capsys):
    assert read(wide("2020.01", "2020.02")).save_at.tolist() == [2020.01, 2020.02]
    assert "dates='ym'" in capsys.readouterr().err


def test_very_uneven_gaps_are_remarked_on(read, capsys):
    read(wide(202051, 202052, 202101))
    assert "uneven, from 1 to 49" in capsys.readouterr().err


def test_dates_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["node", datetime.date(2020, 1, 2), datetime.datetime(2020, 2, 1, 12)])
    for node in range(4):
        book.active.append([node, node % 2, 1])
    book.save(tmp_path / "waves.xlsx")
    assert jv.read_observations(tmp_path / "waves.xlsx", NET)[0].save_at.tolist() == [0, 30.5]


DAYS = ["%Y-%m-%d", "%Y/%m/%d", "X%Y.%m.%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%Y-%m-%d 09:30"]
DAYS_IN_DOUBT = {"%d/%m/%Y": "dmy", "%d.%m.%Y": "dmy", "%m/%d/%Y": "mdy", "%d-%m-%y": "dmy"}


@given(
    days=st.sets(st.integers(0, 2000), min_size=2, max_size=4).map(sorted),
    spelling=st.sampled_from([*DAYS, *DAYS_IN_DOUBT]),
    words=st.sampled_from([("0", "1"), ("1", "2"), ("No", "yes"), ("-1", "1")]),
    blank=st.sampled_from(["", "NA", "#N/A", ".", "null"]),
    delimiter=st.sampled_from(",;\t"),
    is_wide=st.booleans(),
    seed=st.integers(0, 100),
)
@settings(max_examples=200)
def test_written_surveys_read_back(read, days, spelling, words, blank, delimiter, is_wide, seed):
    states = np.random.default_rng(seed).integers(-1, 2, (len(days), 4))
    states[:, :2] = [0, 1]
    cells = np.array([*words, blank])[states]
    start = datetime.date(2018, 12, 1)
    names = [(start + datetime.timedelta(day)).strftime(spelling) for day in days]
    if is_wide:
        rows = [["node", "age", *names]] + [[node, 30, *cells[:, node]] for node in range(4)]
    else:
        rows = [["opinion", "date", "node"]]
        rows += [[cell, names[i], node] for (i, node), cell in np.ndenumerate(cells)]
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows(rows)
    try:
        seen = read(file.getvalue(), quiet=True)
    except ValueError as question:
        assert f"dates={DAYS_IN_DOUBT[spelling]!r}" in str(question)
        seen = read(file.getvalue(), dates=DAYS_IN_DOUBT[spelling], quiet=True)
    assert seen.states.tolist() == [states.tolist()]
    assert np.diff(seen.save_at) == pytest.approx(np.diff(days))


def with_columns(text, *names):
    """`text` with further columns of zeros and ones, after its first."""
    rows = [line.split("\t") for line in text.splitlines()]
    rows[0][1:1] = names
    for i, row in enumerate(rows[1:]):
        row[1:1] = [str(i // 2 % 2)] * len(names)
    return "".join("\t".join(row) + "\n" for row in rows)


def test_a_further_and_an_empty_column_are_left_with_a_note(read, capsys):
    seen = read(
        "node,age,31/01/2020,15/03/2020,\n0,31,yes,no,\n1,45,no,no,\n2,27,yes,yes,\n3,52,no,yes,\n"
    )
    assert seen.save_at.tolist() == [0, 44]
    assert seen.states.tolist() == [[[1, 0, 1, 0], [0, 0, 1, 1]]]
    report = capsys.readouterr().err
    assert "column 'age' not read as answers;" in report
    assert "empty column at the end not used" in report


@pytest.mark.parametrize("names", [["x1"], ["income2019", "sex"], [""], ["state", "year"]])
def test_further_columns_are_no_surveys(read, capsys, names):
    seen = read(with_columns(wide("wave1", "wave2"), *names))
    assert seen.states.tolist() == [[[0, 1, 0, 1], [1, 0, 1, 0]]]
    assert capsys.readouterr().err.count("answers, though it looks like a survey") == len(names)


def test_the_length_of_an_interview_is_no_consensus_time(read):
    text = with_columns(long(1, 2).replace("time", "wave"), "duration")
    assert first_survey(read(text)) == [0, 1, 0, 1]


def test_numbered_columns_of_a_long_table_are_left(read):
    assert first_survey(read(with_columns(long(1, 2), "x1", "x2"))) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "text",
    [with_columns(wide("smoke1", "smoke2"), "drink1", "drink2"), with_columns(long(1, 2), "vote")],
)
def test_two_questions_are_asked_about(read, text):
    found = [first_survey(read(text, **option)) for option in advice(read, text)]
    assert found == [[0, 0, 1, 1], [0, 1, 0, 1]]


def test_columns_are_taken_in_the_order_of_answers(read):
    text = wide("wave2", "wave1")
    assert first_survey(read(text, answers=["wave1", "wave2"])) == [1, 0, 1, 0]
    with pytest.raises(ValueError, match="answers must name some of the columns"):
        read(text, answers=["wave1", "wave3"])


def test_the_column_with_the_networks_labels_is_the_node(read):
    assert first_survey(read("name,id,1,2\nann,3,0,1\nbo,0,1,1\n")) == [1, -1, -1, 0]


def test_too_many_opinions_name_the_remedy(read):
    rows = "".join(f"{node},{100 + node},{200 + node}\n" for node in range(40))
    with pytest.raises(ValueError, match="80 different answers.*answers="):
        read("node,income2019,income2020\n" + rows, nx.path_graph(40))


def test_times_of_single_interviews_are_remarked_on(read, capsys):
    rows = "".join(f"{i % 4},2020-01-{1 + i // 4:02} 1{i % 4}:00,{i % 2}\n" for i in range(8))
    read("node,date,opinion\n" + rows)
    assert "few nodes answer two surveys in a row" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("name,time,opinion\na,11.5,1\nb,13.2,0\nc,7.7,1\nd,9.1,1\n", [11.5, 13.2, 7.7, 9.1]),
        ("id,time,response\n0,11.5,a\n1,13.2,b\n2,7.7,a\n3,9.1,b\n", [11.5, 13.2, 7.7, 9.1]),
        ("id,time,opinion\n0,5,1\n1,5,0\n2,7,1\n3,7,1\n", [5, 5, 7, 7]),
        ("id,time,opinion\n0,5,1\n1,6,0\n0,7,1\n1,8,1\n", [5, 6, 7, 8]),
        ("id,time,opinion\n0,5,1\n0,5,0\n0,7,1\n1,7,1\n1,5,0\n", [5, 5, 7, 7, 5]),
        ("node,duration,vote\n0,5,1\n1,7,0\n", [5, 7]),
        ("Name,trial 1,2020\ntime,winner,x1,x2\n5,0,0,0\n7,1,0,0\n", [5, 7]),
        ("Name,study 1,2020\nid;time\n0;5\n1;7\n", [5, 7]),
        ("Name,study 1,2020\ntime,id\n1,0\n2,1\n", [1, 2]),
        ("Survey\nid,time\n0,5\n1,7\n", [5, 7]),
    ],
)
def test_consensus_times_with_columns_named_like_those_of_surveys(read, text, times):
    assert read(text).times.tolist() == times


def test_the_report_says_that_a_column_of_opinions_was_left(read, capsys):
    read("id,time,opinion\n0,5,1\n1,7,0\n")
    assert "taken as consensus times, and not as surveys" in capsys.readouterr().err


@pytest.mark.parametrize(
    "header", ["id,time,value", "Time,12:00\nid,wave,value", "Name,poll 1,2020\nid,t,value"]
)
def test_surveys_with_columns_named_like_those_of_consensus_times(read, header):
    text = header + "\n0,1,0\n1,1,0\n2,1,1\n3,1,1\n0,2,0\n1,2,1\n2,2,1\n3,2,1\n"
    assert read(text).states.tolist() == [[[0, 0, 1, 1], [0, 1, 1, 1]]]


@pytest.mark.parametrize("are_runs", [False, True])
def test_a_sparse_panel_is_told_from_rounded_consensus_times(read, are_runs):
    net = nx.path_graph(200)
    random = np.random.default_rng(0)
    times = [random.choice(np.arange(1, 13), 2, replace=are_runs) for _ in net]
    rows = [f"{node},{time},{node % 2}\n" for node in net for time in times[node]]
    seen = read("id,time,opinion\n" + "".join(rows), net)
    assert (seen.states is None) == are_runs


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("id,time,value\n0,1,0\n1,1,1\n0,2,1\n2,2,0\n", [1, 1, 2, 2]),
        ("id,duration,wave1,wave2\n0,5,0,1\n1,7,1,1\n", [5, 7]),
        ("node,day,value,duration\n0,1,0,5\n1,1,1,6\n0,2,1,7\n1,2,1,8\n", [5, 6, 7, 8]),
    ],
)
def test_a_table_that_may_be_either_is_asked_about(read, text, times):
    as_surveys, as_times = advice(read, text)
    assert first_survey(read(text, **as_surveys)) == [0, 1, -1, -1]
    assert read(text, **as_times).times.tolist() == times


@pytest.mark.parametrize("label", ["node", "id"])
def test_a_sparse_table_of_nodes_is_asked_about(read, label):
    rows = "".join(f"{i % 19},{1 + i // 2},{i % 2}\n" for i in range(20))
    offers = advice(read, f"{label},time,opinion\n" + rows, net=nx.path_graph(19))
    assert offers == [{"kind": "surveys"}, {"kind": "times"}]


def test_surveys_with_other_names_are_not_taken_for_consensus_times(read):
    with pytest.raises(ValueError, match="nodes in column 1. Name that column node"):
        read(long(1, 2).replace("node", "pupil"))
    text = long(1, 2).replace("opinion", "party")
    as_surveys, _ = advice(read, text)
    with pytest.raises(ValueError, match="answers="):
        read(text, **as_surveys)
    assert first_survey(read(text, answers="party")) == [0, 1, 0, 1]


def test_runs_that_were_stored_before_signs_were_asked_about_find_their_network(tmp_path):
    (tmp_path / "signed.csv").write_text("source,target,sign\na,b,1\nb,c,-1\n")
    net = jv.read_network(tmp_path / "signed.csv", negative="keep")
    runs = jv.simulate(net, jv.Voter(), key=0, chains=20)
    annotated(runs, source={"file": "signed.csv"}).to_csv(tmp_path / "runs.csv")
    (seen,) = jv.read_observations(tmp_path / "runs.csv")
    assert seen.net.num_edges == 2


def test_a_column_that_may_mark_runs_as_cut_off_is_asked_about(read):
    rows = "1,3.5,True\n2,10,False\n3,4,True\n"
    with pytest.raises(ValueError, match="'converged' may say which runs were cut off"):
        read("seed,time,converged\n" + rows)
    assert read("seed,time,finished\n" + rows).finished.tolist() == [True, False, True]
    assert read("seed,time,converged\n" + rows.replace("False", "True")).finished.all()
