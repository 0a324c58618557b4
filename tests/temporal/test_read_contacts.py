"""`read_contacts`: the same contacts in many spellings, and the questions that it asks."""

import datetime
import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close

import jaxvoter as jv
from jaxvoter._io.networks import contacts as reader

UNIX = 1_706_693_401  # 2024-01-31 09:30:01, which float32 would round by 25 seconds
_rng = np.random.default_rng(0)
_PAIRS = [_rng.choice(np.arange(1, 13), 2, replace=False).tolist() for _ in range(30)]
# Each meeting lasts for two or three steps of 20.
ROWS = sorted(
    (100 * meeting + 20 * step, u, v)
    for meeting, (u, v) in enumerate(_PAIRS)
    for step in range(2 + meeting % 2)
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "contacts.txt"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jv.read_contacts(path, **options)

    return read


def table(form, head="", rows=ROWS):
    def cells(t, u, v):
        date = datetime.datetime.fromtimestamp(UNIX + t, datetime.UTC)
        later = date + datetime.timedelta(seconds=20)
        zoned = date.astimezone(datetime.timezone(datetime.timedelta(hours=2))).isoformat()
        return locals() | {"e": t + 20, "unix": UNIX + t, "a": f"p{u}", "b": f"p{v}"}

    return head + "".join(form.format(**cells(*row)) + "\n" for row in rows)


def contacts(net):
    names = [str(label).removeprefix("p") for label in net.labels]
    return sorted(
        (start - net.start, end - start, *sorted(int(names[node]) for node in edge))
        for (start, end), edge in zip(net.times.tolist(), net.edges)
    )


TRUTH = sorted((t, 20, min(u, v), max(u, v)) for t, u, v in ROWS)
ISO = "{date:%Y-%m-%d %H:%M:%S}"
SPELLINGS = {
    "SocioPatterns": ("{t}\t{u}\t{v}", "", 0),
    "with classes": ("{unix} {u} {v} 2BIO1 MP", "", UNIX),
    "SNAP": ("{u} {v} {t}", "", 0),
    "SNAP in Unix time": ("{u} {v} {unix}", "# Nodes: 12\n", UNIX),
    "KONECT": ("{u} {v} 1 {unix}", "% sym positive\n% 75 12 12\n", UNIX),
    "KONECT without its comments": ("{u} {v} 1 {t}", "", 0),
    "words": ("{a} {b} {t}", "", 0),
    "start and end": ("{u} {v} {t} {e}", "", 0),
    "start and end first": ("{t} {e} {u} {v}", "", 0),
    "named": ("{v},x,{t},{u}", "Target,kind,Time (s),Source\n", 0),
    "named in a comment": ("{t},{u},{v}", "# timestamp,user_a,user_b\n", 0),
    "other names": ("{unix};{a};{b}", "Study of 2024\nwhen;who;whom\n", UNIX),
    "networkDynamic": ("{t},{e},{u},{v}", "onset,terminus,tail,head\n", 0),
    "networkDynamic whole": ("{t},{e},{u},{v},20,7", "onset,terminus,tail,head,duration,id\n", 0),
    "durations": ("{t},{u},{v},20", "timestamp,caller,callee,duration\n", 0),
    "with the day too": ("1,{t},{u},{v}", "day,contact_time,id1,id2\n", 0),
    "with the date too": ("{unix}\t{a}\t{b}\t{date:%d/%m/%Y %H:%M}", "t\ti\tj\tDateTime\n", UNIX),
    "dates": (ISO + ",{a},{b}", "", UNIX),
    "dates between spaces": (ISO + " {u} {v}", "", UNIX),
    "date and time": ("{a},{b},{date:%d.%m.%Y},{date:%H:%M:%S}", "from,to,date,time\n", UNIX),
    "zones": ("{u},{v},{zoned}", "u,v,sent_time\n", UNIX),
    "packed dates": ("{u} {v} {date:%Y%m%d%H%M%S}", "", UNIX),
    "dated ends": (
        "{u},{v}," + ISO + ",{later:%Y-%m-%d %H:%M:%S}",
        "i,j,start_time,end_time\n",
        UNIX,
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_contacts(read, name):
    form, head, start = SPELLINGS[name]
    net = read(table(form, head))
    assert contacts(net) == TRUTH
    assert (net.start, net.period, net.directed) == (start, 2960, False)


@settings(max_examples=25)
@given(st.sampled_from(list(SPELLINGS)), st.randoms(use_true_random=False))
def test_rows_may_be_unsorted_repeated_and_turned_round(read, name, random):
    rows = ROWS + [(t, v, u) for t, u, v in random.sample(ROWS, 10)]
    random.shuffle(rows)
    form, head, _ = SPELLINGS[name]
    assert contacts(read(gzip.compress(table(form, head, rows).encode()))) == TRUTH


def test_a_dataframe_keeps_its_labels_and_its_dates():
    t, u, v = np.array(ROWS).T
    dates = pd.to_datetime(UNIX + t, unit="s")
    plain = pd.DataFrame({"i": u, "j": v})
    for frame, start in (
        (pd.DataFrame(ROWS), 0),
        (plain.assign(time=dates), UNIX),
        (plain.assign(time=dates.astype(str)), UNIX),
        (plain.assign(time=pd.to_timedelta(t, unit="s"), duration=pd.Timedelta("20s")), 0),
        (plain.set_index(dates.tz_localize("UTC").tz_convert("Europe/Rome")), UNIX),
        (plain.astype(str).assign(start=t, end=t + 20.0), 0),
    ):
        net = jv.read_contacts(frame)
        assert (contacts(net), net.start) == (TRUTH, start)
    assert set(net.labels) == {str(node) for node in range(1, 13)}
    with pytest.raises(ValueError, match=r"DataFrame: the time\[3\] is nan"):
        jv.read_contacts(plain.assign(time=dates.where(t != t[3])))


@pytest.mark.parametrize(
    ("form", "up", "down"), [("{} {} {} {}", "+", "-"), ("{3} CONN {0} {1} {2}", "UP", "down")]
)
def test_links_that_come_up_and_go_down(read, form, up, down):
    meetings = [(100 * number, 37, *sorted(pair)) for number, pair in enumerate(_PAIRS)]
    rows = []
    for time, length, u, v in meetings:
        rows += [(u, v, up, time), (v, u, down, time + length)]
    rows[1:1] = [(20, 21, down, 2), (20, 21, up, 5)]  # which never goes down again
    meetings.append((5, 2932, 20, 21))
    text = "".join(form.format(*row) + "\n" for row in rows)
    assert contacts(read(text)) == sorted(meetings)
    frame = pd.DataFrame(rows, columns=["i", "j", "state", "time"])
    assert contacts(jv.read_contacts(frame)) == sorted(meetings)


def test_the_report_says_what_was_assumed(read, capsys):
    read(table("{unix} {u} {v} A") + f"{UNIX} 3 3 A\n" + table("{unix} {u} {v} A", rows=ROWS[:2]))
    assert capsys.readouterr().err == (
        "contacts.txt: 12 nodes, 75 contacts of 21 pairs, undirected, from 1706693401, repeating "
        "every 2960, connected\n  1 self-loop dropped; 2 repeated or overlapping rows merged; "
        "nodes from columns 1, 2, and times from column 0; not used: column 3; the times count "
        "seconds since 1970, and so do duration and time_unit; direction not stated, so read as "
        "undirected; each contact taken to last 20 (duration= says otherwise); taken to repeat as "
        "soon as it ends (period= or repeat= says otherwise)\n"
    )


@pytest.mark.parametrize("name", ["SocioPatterns", "SNAP in Unix time", "KONECT", "named", "dates"])
def test_read_network_points_here_when_it_drops_times(tmp_path, capsys, name):
    (tmp_path / "net.txt").write_text(table(*SPELLINGS[name][:2]))
    jv.read_network(tmp_path / "net.txt", columns=(1, 2) if name == "dates" else None)
    assert "read_contacts" in capsys.readouterr().err
    jv.read_network("examples/karate.txt")
    assert "read_contacts" not in capsys.readouterr().err


def test_weights_and_directions(read):
    net = read("% asym positive\n1 2 0.5 10\n2 3 2 11\n1 2 1 10\n", weight=True)
    assert net.directed
    assert net.aggregate().to_scipy().toarray()[[0, 1], [1, 2]].tolist() == [0.75, 1]
    assert read("10 1 2\n10 1 2\n11 2 3\n", weight=True).weights.tolist() == [1, 1, 1]
    mirrored = read("t,i,j,w\n0,1,2,3\n0,2,1,3\n", weight=True, duration=1)
    assert mirrored.aggregate().to_scipy()[0, 1] == 3
    assert list(read("% bip unweighted\n1 1 1 5\n2 1 1 6\n").labels) == [
        "left:1",
        "left:2",
        "right:1",
    ]


def test_the_third_of_four_plain_columns_is_the_weight(read):
    assert set(read(table("{u} {v} 2.5 {t}"), weight=True).weights) == {2.5}


def test_a_named_duration_is_not_added_to_the_end_that_it_gave(read):
    net = read("i,j,start,end,duration\n1,2,0,7,7\n", duration="duration")
    assert net.times.tolist() == [[0, 7]]
    with pytest.raises(ValueError, match="give the table a header"):
        read(table("{t} {u} {v}"), duration="20s")


def test_missed_calls_are_left_out_and_counted(read, capsys):
    calls = "timestamp,caller,callee,duration\n0,1,2,9\n10,2,3,-1\n20,1,3,0\n30,2,3,4\n"
    assert contacts(read(calls)) == [(0, 9, 1, 2), (30, 4, 2, 3)]
    assert "2 rows with a duration of 0 or -1 left out" in capsys.readouterr().err
    assert read(calls, duration=5).num_contacts == 4
    assert read(calls, grid=5).num_contacts == 3


MESSAGES = f"1 2 {UNIX}\n2 3 {UNIX + 7}\n3 1 {UNIX + 300}\n"


@pytest.mark.parametrize(
    ("content", "question", "remedy", "times"),
    [
        (MESSAGES, "regular step", {"duration": 5}, [(0, 5), (7, 5), (300, 5)]),
        (MESSAGES, "regular step", {"grid": 60}, [(0, 60), (0, 60), (300, 60)]),
        ("1 2 3\n2 3 1\n3 1 2\n", "hold the nodes", {"time_columns": 0}, [(0, 1), (1, 1), (2, 1)]),
        ("0,1,2\n5,1,2\n6,2,3\n", "pandas", {"header": True}, [(0, 1), (1, 1)]),
        ("p1 p2 7 3\np2 p3 2 4\n", "column 2 or 3", {"time_columns": [3]}, [(0, 1), (1, 1)]),
        (
            "1,2,01/02/2024\n2,3,02/02/2024\n",
            "dates='dmy' or dates='mdy'",
            {"dates": "dmy"},
            [(0, 86400), (86400, 86400)],
        ),
        (
            "day,time,i,j\n1,10,1,2\n1,30,1,2\n2,20,2,3\n",
            "through all the days",
            {"time_columns": "day"},
            [(0, 1), (1, 1)],
        ),
        ("t,i,j\n0,1,2\n1,1,-1\n1,2,3\n", "for nobody", {"missing": [-1]}, [(0, 1), (1, 1)]),
        ("% sym signed\n1 2 1 5\n2 3 -1 6\n", "negative", {"weight": False}, [(0, 1), (1, 1)]),
        ("t,i,j,tie\n5,1,2,+\n6,2,3,-\n", "take turns", {"weight": False}, [(0, 1), (1, 1)]),
        (
            "1,2,7,1700000000\n2,3,-1,1700000020\n",
            "negative",
            {"weight": False},
            [(0, 20), (20, 20)],
        ),
        ("i,j,id\n1,2,5\n2,3,6\n", "If 'id' is one", {"time_columns": "id"}, [(0, 1), (1, 1)]),
        ("t,i,j,duration_s\n0,1,2,7\n", "how long", {"duration": "duration_s"}, [(0, 7)]),
        ("i,j,start,end\n1,2,0,4\n2,3,9,9\n", "no time", {"duration": 1}, [(0, 5), (9, 1)]),
    ],
)
def test_each_doubt_is_asked_about_and_has_a_remedy(read, content, question, remedy, times):
    with pytest.raises(ValueError, match=f"contacts.txt: .*{question}"):
        read(content)
    assert [row[:2] for row in contacts(read(content, **remedy))] == times


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no contacts"),
        ("t,i,j\n", "no edges"),
        ("1 2\n2 3\n", "no column of times"),
        ("t,i,j,state\n0,1,2,up.\n1,1,2,down\n2,1,2,up\n", "something else in 1 row"),
        ("t,i,j\n0,1,2\n1e-12,2,3\n", "regular step"),
        ("source,target,weight\n1,2,5\n2,3,4\n", "no column of times"),
        ("% sym positive\n1 2 3\n", "no fourth column"),
        ("t,i,j\n0,1,2\n,2,3\n", "line 3: the time is missing"),
        ("t,i,j\n0,1,2\n1,2\n", "line 3: an edge needs two nodes"),
        ("t,i,j\n2024-02-28,1,2\n2024-02-30,2,3\n", "line 3: the time is '2024-02-30'"),
        ("t,i,j\n09:30,1,2\n", "line 2: the time is '09:30'"),
        (f"{MESSAGES}2 1 0\n", "time of 0 among Unix times"),
    ],
)
def test_damaged_tables_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_published_conference(public_networks):
    net = jv.read_contacts(public_networks / "tij_HT09.dat")
    assert (net.num_nodes, net.num_contacts, net.period) == (113, 20818, 212360)
    for network, model, days, error in (
        (net, jv.Voter(), 9.59, 0.05),
        (net, jv.Exposure(), 9.32, 0.04),
        (net.aggregate(), jv.Exposure(), 3.78, 0.02),
    ):
        runs = jv.simulate(network, model, key=0, chains=1500, time_unit=60)
        assert_close(runs.consensus_time, 86400 * days, 86400 * error)


def test_the_questions_are_those_that_the_package_lists():
    folder = Path(reader.__file__).parent
    asked = {
        (name, path.name)
        for path in folder.glob("*.py")
        for name in re.findall(r"^def (ask_\w+)", path.read_text(), re.M)
    }
    assert asked == set(re.findall(r"(ask_\w+) +(\w+\.py)", reader.__doc__))
