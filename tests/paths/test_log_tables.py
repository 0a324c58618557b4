"""Files that hold logs and times of adoption."""

import json
import warnings

import numpy as np
import pytest
from reference import SIGMAS

import jaxvoter as jv

pytestmark = pytest.mark.unoptimised

RING = jv.Network.from_edges([(i, (i + 1) % 8) for i in range(8)])
START = "".join(f"{node},0,{'yes' if node < 2 else 'no'}\n" for node in range(8))
ROWS = [(2, 0.5), (7, 0.75), (2, 1.5), (3, 2.25), (7, 2.5), (2, 3.5), (6, 4.25), (3, 4.5)]
NEW = ["yes", "yes", "no", "yes", "no", "yes", "yes", "no"]
CHANGES = "".join(f"{node},{time},{new}\n" for (node, time), new in zip(ROWS, NEW))
HEADER = "node,time,opinion\n"
WITH_CATEGORY = "node,time,adopter_category\n0,3,1\n1,4.5,2\n7,6,3\n2,,5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text)
        (seen,) = jv.read_observations(tmp_path / "t.csv", RING, **options)
        return seen

    return read


def listed(seen):
    log = seen.changes
    return log.initial.tolist(), list(zip(log.node, log.time)), log.until.tolist(), seen.origin


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + START + CHANGES, {}),
        (
            HEADER + "".join(reversed((START + CHANGES).splitlines(True))),
            {"opinions": ["no", "yes"]},
        ),
        (HEADER + CHANGES, {"initial": jv.Seeds([0, 1]), "kind": "log"}),
        (HEADER + CHANGES, {"initial": ["Yes"] * 2 + ["No"] * 6, "kind": "log"}),
        (HEADER + CHANGES, {"initial": {7 - i: i > 5 for i in range(8)}, "kind": "log"}),
        (HEADER + START + CHANGES + "0,1,yes\n5,9,yes\n", {"until": "4.5"}),
    ],
    ids=["whole", "unsorted", "seeds", "words", "by label", "idle and late rows"],
)
def test_a_log_is_read(read, text, options):
    seen = read(text, **options)
    assert listed(seen) == ([[1, 1, 0, 0, 0, 0, 0, 0]], ROWS, [4.5], 0)
    assert [seen.opinions[number] for number in seen.changes.opinion] == NEW


@pytest.mark.parametrize(
    ("old", "new", "initial"),
    [(-1, 1, [1, 1] + [-1] * 6), (1, 2, np.r_[2.0, 2, [1] * 6]), (0, 1, np.arange(8) < 2)],
)
def test_the_initial_state_is_in_the_logs_own_numbers(read, old, new, initial):
    text = HEADER + CHANGES.replace("no", str(old)).replace("yes", str(new))
    seen = read(text, initial=initial, kind="log", missing=[])
    assert listed(seen) == ([[1, 1, 0, 0, 0, 0, 0, 0]], ROWS, [4.5], 0)


@pytest.mark.parametrize(("old", "new"), [("no", "yes"), ("waiting", "adopted"), (-1, 1), (2, 1)])
def test_the_opinion_that_all_changes_leave_is_taken_from_the_initial_state(read, old, new):
    seen = read(f"{HEADER}1,0.5,{new}\n2,1,{new}\n", initial=[new] + [old] * 7, until=2)
    assert seen.opinions == tuple(sorted([old, new]))
    assert [seen.opinions[number] for number in seen.changes.initial[0]] == [new] + [old] * 7
    assert [seen.opinions[number] for number in seen.changes.opinion] == [new, new]


def test_surveys_with_only_some_time_zones_draw_a_note(read, capsys):
    seen = read("node,2020-01-30,2020-01-31T08:00+02:00\n0,yes,no\n1,no,no\n")
    assert seen.save_at.tolist() == [0, 1.25]
    assert "without a time zone taken as UTC" in capsys.readouterr().err


def test_the_reader_says_what_it_assumed(read, capsys):
    read(HEADER + START + CHANGES)
    notes = capsys.readouterr().err
    assert "taken to end at its last time; until=" in notes
    assert "a log of 8 changes from time 0 to 4.5" in notes


@pytest.mark.parametrize(
    ("text", "options", "origin"),
    [
        ("id,adopted\n0,3\n1,4.5\n7,6\n2,\n3,never\n4,NA\n5,#N/A\n", {"until": 8}, 3),
        ("id,toa,censored\n0,3,0\n1,4.5,0\n7,6,0\n2,8,1\n", {}, 3),
        ("id,toa\n0,1\n1,4.5\n7,6\n", {"since": 3, "until": 8}, 3),
        ("id,toa\n0,3\n1,4.5\n7,6\n2,99\n", {"until": 8}, 3),
        ("id,toa\n0,3\n1,4.5\n7,6\n2,-1\n", {"missing": [-1], "until": 8}, 3),
        ("id,toa\n0,3\n1,4.5\n7,6\n2,8+\n", {"missing": ["8+"], "until": 8}, 3),
        ("id,adopt,toa,nonpoor\n0,7,3,1\n1,8,4.5,0\n7,9,6,1\n", {"until": 8}, 3),
        ("node,time,adopted\n0,3,1\n1,4.5,1\n7,6,1\n2,8,0\n", {}, 3),
        (WITH_CATEGORY, {"kind": "adoption", "answers": "time", "until": 8}, 3),
        ("id,use\n0,3\n1,4.5\n7,6\n", {"kind": "adoption", "answers": "use", "until": 8}, 3),
        (
            "node,year\n1,2004.5\n7,2006\n",
            {"since": 2003, "until": 2008, "initial": jv.Seeds([0])},
            2003,
        ),
        ("node,time\n1,1.5\n7,3\n", {"until": 5, "initial": jv.Seeds([0])}, 0),
        (
            "node,adoption date\n0,2020-01-30 00:00\n1,2020-01-31 12:00\n7,2020-02-02 00:00\n",
            {"until": "2020-02-04"},
            0,
        ),
        (
            "id,toa\n0,2020-01-30 00:00Z\n1,2020-01-31 04:00-08:00\n7,2020-02-02 01:00+01\n",
            {"until": "2020-02-04T09:00+09:00"},
            0,
        ),
    ],
)
def test_times_of_adoption_are_read(read, text, options, origin):
    initial = [[1, 0, 0, 0, 0, 0, 0, 0]]
    assert listed(read(text, **options)) == (initial, [(1, 1.5), (7, 3)], [5], origin)


def adoptions(*times):
    return "node,adopted\n" + "".join(f"{node},{time}\n" for node, time in enumerate(times))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            HEADER + START + "".join(f"{i},{1 + i // 2},maybe\n" for i in range(8)),
            {},
            "kind='log' or kind='surveys'",
        ),
        (HEADER + START + CHANGES + "4,5,yes\n0,6,yes\n", {}, "kind='log' or kind='surveys'"),
        ("node,time\n0,3\n1,\n7,6\n", {}, "kind='adoption' or kind='times'"),
        ("node,year\n0,2003\n1,2004\n7,2006\n", {}, "kind='adoption' or kind='times'"),
        ("node,time,event\n0,3,1\n7,6,0\n", {"strangers": "keep"}, "kind='adoption' or"),
        (WITH_CATEGORY, {}, "either 'adopter_category' or 'time'.*answers="),
        (WITH_CATEGORY, {"kind": "adoption", "answers": "when"}, "answers must name some of"),
        (adoptions(1, 2, 3, 4, 5, 6, 7, 7), {}, "2 have the last one.*until="),
        (adoptions(1, 2, 3, 4, 5, 99), {}, r"99 may be a time or a code.*missing=\[99\]"),
        (adoptions(1991, 1992, 1994, 1995, 0), {"until": 1999}, "0 may be a time or a code"),
        (adoptions(1, 2, -1), {}, r"-1 may be a time or a code"),
        (adoptions(0, 0, 1, 2, 3, 4, 5, 6), {"until": 6}, "0 may be a time or a code"),
        (adoptions("1900-01-01", "2020-01-30", "2020-02-02"), {}, r"missing=\['1900-01-01'\]"),
        (adoptions("2020-01-30", "unknown"), {}, "line 3: 'unknown'.*If it means never"),
        (adoptions(6, 7, 9), {"initial": jv.Seeds([7])}, "may not count from.*since="),
        (adoptions(1, 2, "#REF!"), {}, "line 4: '#REF!'.*If it means never"),
        ("node,time,adopted\n0,3,1\n1,NA,1\n7,6,1\n", {}, "line 3: .*adopted, but it has no time"),
        ("id,toa,censored\n0,3,0\n1,,\n2,,0\n", {}, "line 4: .*adopted, but it has no time"),
        (adoptions(1, 2, "10+"), {"until": 10}, r"line 4: '10\+' has a mark.*If it means never"),
        (adoptions("<1", 2, 3), {}, "line 2: '<1' has a mark"),
        (adoptions("2020-01-30", ">2020-02-02"), {}, "line 3: '>2020-02-02' has a mark"),
        ("node,time,ill\n0,3,1\n1,4,1\n7,9,0\n", {"until": 9}, "'ill' may say who adopted.*toa"),
        ("run,id,toa\na,0,1\na,1,2\nb,0,11\nb,1,12\n", {}, "runs have different first times"),
        (HEADER + CHANGES, {"kind": "log", "initial": ["si", "no"] * 4}, "has the opinions.*si"),
        (HEADER + "1,1,2\n2,2,2\n", {"until": 3, "initial": [0, 1] * 4}, "only opinion in it is 2"),
        (HEADER + "1,1,2\n1,2,1\n", {"until": 3, "initial": [0, 1] * 4}, "one of the log's own"),
        (HEADER + "1,1,a\n", {"until": 3, "initial": ["a", "NA"] * 4}, "opinion of node 1"),
        (HEADER + "1,1,a\n", {"until": 3, "initial": {0: "a"}}, "opinion of node 1"),
        (HEADER + "1,1,1\n", {"until": 3, "initial": [1, 0.5] * 4}, "has the opinions 0.5, 1"),
        ("id,toa,cens\n0,3,0\n1,4,1\n", {}, "'cens' may say who adopted"),
        ("id,toa,censored\n0,3,0\n1,4,1\n", {"until": 5}, "line 3: this node was last seen"),
        (HEADER + "2,1,sure\n1,2,unsure\n", {"until": 3, "initial": jv.Seeds([0])}, "opinions="),
        (HEADER + START + "2,1,no\n1,2,no\n", {"until": 3}, "1 row of 2 would change nothing"),
        (adoptions(1, 2) + "1,3\n", {"kind": "adoption"}, "line 4: node 1 has a second time"),
        ("node,time,adopted\n0,3,1\n1,4,0\n7,6,1\n", {}, "line 3: this node was last seen before"),
        (adoptions("2020-01-30", "2020-02-02"), {"until": 9}, "until=9 is not a time like"),
        (adoptions("2020-01-30 09:00-08:00", "2020-01-31 10:00"), {}, "10:00' has none"),
        (adoptions("2020-01-30 09:00Z"), {"until": "2020-02-01"}, "'2020-02-01' has none"),
        (
            HEADER + "0,2020-01-30,yes\n1,2020-01-31,no\n",
            {"until": "2020-02-01T00:00Z"},
            "00:00Z' has a time zone",
        ),
        (HEADER + CHANGES, {"kind": "log"}, "lacks that of 7 nodes.*initial="),
        (HEADER + CHANGES, {"kind": "log", "initial": 0.5}, "begins in a known state"),
        (HEADER + START + "2,1,\n", {"kind": "log"}, "line 10: the opinion is missing"),
        (HEADER + START + CHANGES, {"resolution": 1e-4}, "45,000 surveys"),
        (HEADER + START + CHANGES, {"kind": "surveys", "until": 9}, "are for logs"),
    ],
)
def test_what_is_in_doubt_is_asked(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "node,time\n0,3\n1,4.5\n7,6\n",
        "node,time,censored\n0,3,0\n1,4.5,0\n7,6,1\n",
        "person,age,time\n0,31,3\n1,45,4.5\n7,27,6\n",
        "id,time,adoption\n0,3,0.1\n1,4.5,0.2\n7,6,0.4\n",
    ],
)
def test_consensus_times_beside_nodes_are_read_as_in_release_0_2_but_with_a_warning(read, text):
    with pytest.warns(UserWarning, match="read as consensus times.*kind='adoption'"):
        assert read(text, quiet=True).times.tolist() == [3, 4.5, 6]
    with warnings.catch_warnings(action="error"):
        assert read(text, kind="times").times.tolist() == [3, 4.5, 6]


def test_rounded_times_become_surveys(read, capsys):
    text = adoptions(0.1, 0.2, 0.2, 0.4, "", "", "", 0.4)
    seen = read(text, until=0.5)
    assert "taken as rounded, and read as 5 surveys" in capsys.readouterr().err
    np.testing.assert_allclose(seen.save_at, [0.1, 0.2, 0.3, 0.4, 0.5])
    assert seen.states[0].sum(axis=1).tolist() == [1, 3, 3, 5, 5]

    assert read(text, until=0.5, resolution=0.2).states[0].sum(axis=1).tolist() == [1, 3, 5]
    assert len(read(text, until=0.5, resolution=0).changes) == 4


MONTHS = [f"2021-{month:02}-01" for month in (1, 2, 3, 3, 4, 6, 7, 8)]
YEARS = [round(2021 + month / 12, 2) for month in (1, 2, 3, 3, 4, 6, 7, 8)]


@pytest.mark.parametrize(
    ("times", "resolution"), [(MONTHS, 30), (MONTHS, 30.44), (MONTHS, 31), (YEARS, 1 / 12)]
)
def test_uneven_steps_keep_their_own_changes(read, times, resolution):
    seen = read(adoptions(*times), resolution=resolution, missing=[])
    assert seen.states[0].sum(axis=1).tolist() == [1, 2, 4, 5, 5, 6, 7, 8]
    np.testing.assert_allclose(np.diff(seen.save_at), resolution, rtol=0.1)


def test_the_command_records_a_log_and_fits_it_from_either_file(command, tmp_path):
    process = "--ucm 300 --gamma 2.5 --model fitness"
    made = command(f"simulate {process} --alpha 1 --max-time 9 --chains 2 --changes --out r.npz")
    assert made.wait() == 0, made.stderr.read()
    (stored,) = jv.read_observations(tmp_path / "r.npz")
    stored.changes.to_pandas(stored.net).to_csv(tmp_path / "log.csv", index=False)

    printed, notes = command(f"fit log.csv {process} --until 9 --json").communicate()
    result = json.loads(printed)
    assert f"a log of {len(stored.changes):,} changes" in notes
    assert result["using"] == "likelihood"
    assert abs(result["value"]["alpha"] - 1) < SIGMAS * result["stderr"]["alpha"] < 0.5


@pytest.mark.parametrize(("old", "new"), [("no", "yes"), (1, 2), (-1, 1)])
def test_a_file_of_the_initial_state_has_the_logs_codes_and_strangers(read, tmp_path, old, new):
    rows = [f"{node},{new if node in (0, 99) else old}\n" for node in (99, *range(8))]
    (tmp_path / "start.csv").write_text("node,opinion\n" + "".join(rows))
    text = f"{HEADER}1,0.5,{new}\n99,1,{old}\n"
    for initial in (tmp_path / "start.csv", jv.Seeds(["0", "99"])):
        seen = read(text, initial=initial, until=2, strangers="keep")
        assert listed(seen) == ([[1, 0, 0, 0, 0, 0, 0, 0, 1]], [(1, 0.5), (8, 1)], [2], 0)


@pytest.mark.parametrize(("strangers", "extra"), [("keep", [1]), ("drop", [])])
def test_a_stranger_may_be_in_the_initial_state_alone(read, tmp_path, strangers, extra):
    rows = [f"{node},{int(node in (0, 99))}\n" for node in (99, *range(8))]
    (tmp_path / "start.csv").write_text("node,opinion\n" + "".join(rows))
    seen = read(HEADER + "1,1,1\n", initial=tmp_path / "start.csv", until=2, strangers=strangers)
    assert seen.changes.initial.tolist() == [[1, 0, 0, 0, 0, 0, 0, 0, *extra]]


def test_an_empty_table_of_the_initial_state_is_refused(read, tmp_path):
    (tmp_path / "start.csv").write_text("node,opinion\n")
    with pytest.raises(ValueError, match=r"start\.csv: it has a header but no rows"):
        read(HEADER + CHANGES, initial=tmp_path / "start.csv", kind="log")


def test_a_file_of_the_initial_state_serves_consensus_times_too(read, tmp_path):
    (tmp_path / "start.csv").write_text(
        "node,opinion\n" + "".join(f"{7 - i},{i % 2}\n" for i in range(8))
    )
    seen = read("time\n3\n4.5\n", initial=tmp_path / "start.csv")
    assert seen.initial.tolist() == [1, 0] * 4
