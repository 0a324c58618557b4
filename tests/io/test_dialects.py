"""Ordinary files in a less usual dialect of their format."""

import pytest

PATH = {("a", "b"), ("b", "c")}
LABELS = "labels:\na, b, c\n"


def edges(net):
    pairs = net.to_networkx().edges
    return set(pairs) if net.directed else {tuple(sorted(pair)) for pair in pairs}


@pytest.mark.parametrize(
    ("content", "directed"),
    [
        (
            'FORMAT = EDGELIST1 DIAGONAL ABSENT\nLABELS:\n"a"\n"b"\n"c"\nDATA:\n1 2 1\n2 3 1\n!',
            True,
        ),
        ('format=edgelist1\nlabels embedded:\ndata:\n"a" b\nb c\na c 0', True),
        (f"format=edgelist1\n{LABELS}labels embedded:\ndata:\na b\nb c", True),
        (f"{LABELS}format = nodelist1\ndata:\n1 2\n2 3\n3", True),
        ("format=nodelist1 labels embedded\ndata:\na b\nb c", True),
        (f"format=fullmatrix diagonal absent\n{LABELS}data:\n1 0\n0 1\n0 0", True),
        ("labels embedded\ndata:\na b c\na 0 1 0\nb 1 0 1\nc 0 1 0", False),
        (f"format=lowerhalf\n{LABELS}data:\n0\n1 0\n0 1 0", False),
        (f"format=upperhalf diagonal=absent\n{LABELS}data:\n1 0\n1", False),
    ],
)
def test_ucinet_dl(read, content, directed):
    net = read(f"DL\nN=3\n{content}\n")
    assert (net.num_nodes, net.directed, edges(net)) == (3, directed, PATH)


def test_ucinet_lists_hold_several_relations(read):
    content = "dl n=3 nm=2 format=edgelist1\nmatrix labels:\nx y\ndata:\n1 2\n!\n2 3\n3 1\n!\n"
    assert edges(read(content, layer="y")) == {(2, 3), (3, 1)}


def test_ucinet_matrices_may_hold_codes(read):
    content = "dl n=3\ndata:\n0 1 9\n0 0 1\n0 0 0\n"
    with pytest.raises(ValueError, match=r"missing=\[9\]"):
        read(content)
    assert edges(read(content, missing=[9])) == {(1, 2), (2, 3)}


def test_a_directed_ucinet_matrix_has_nothing_to_note(read, capsys):
    net = read("DL\nN=3\nFORMAT = FULLMATRIX DIAGONAL PRESENT\nDATA:\n0 1 0\n0 0 1\n1 0 0\n")
    assert edges(net) == {(1, 2), (2, 3), (3, 1)}
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    "content", ["*Arcs\n4 7\n7 9\n9 4\n4 9\n", "*Network toy\n*Arcslist\n9 4\n4 7 9\n7 9\n"]
)
def test_pajek_without_vertices(read, content):
    net = read(content)
    assert (net.labels, edges(net)) == ((4, 7, 9), {(4, 7), (7, 9), (9, 4), (4, 9)})


def test_pajek_without_vertices_may_name_its_nodes(read):
    net = read("*Edges\na b 2\nb c 3\n", weight=True)
    assert (net.directed, edges(net), net.to_scipy()[1, 2]) == (False, PATH, 3)
    with pytest.raises(ValueError, match="links come before"):
        read("*Edges\n1 2\n*Vertices 3\n")


@pytest.mark.parametrize(
    "content",
    [
        '"from_url","to_url"\na,b\nb,c\n',
        "TargetPage,SourcePage\nb,a\nc,b\n",
        "kind,page from,page to\nx,a,b\ny,b,c\n",
        "src_host,src_port,dst_host,dst_port\na,80,b,22\nb,80,c,22\n",
        "from_date,to_date,source,target\n1,2,a,b\n3,4,b,c\n",
        "who,whom,from_floor,to_floor\na,b,1,2\nb,c,3,4\n",
    ],
)
def test_names_that_differ_by_a_word_for_each_end(read, content):
    assert edges(read(content, directed=True)) == PATH


def test_a_first_row_that_could_be_a_header_is_reported(read, capsys):
    assert read("citing,cited\nann,bob\nbob,cy\n").num_edges == 3
    assert "['citing', 'cited'], is taken as an edge" in capsys.readouterr().err


def test_the_row_below_a_commented_header_is_an_edge(read):
    net = read("# source, target, weight\n0,1,2\n1,2,5\n", weight=True)
    assert net.to_scipy().toarray().tolist() == [[0, 2, 0], [2, 0, 5], [0, 5, 0]]


COUNTIES = (
    '"Ash, ZZ"\t07001\t"Ash, ZZ"\t07001\n\t\t"Elm, ZZ"\t07003\n\t\t"Oak, ZZ"\t07005\n'
    '"Elm, ZZ"\t07003\t"Ash, ZZ"\t07001\n\t\t"Elm, ZZ"\t07003\n'
    '"Oak, ZZ"\t07005\t"Ash, ZZ"\t07001\n\t\t"Oak, ZZ"\t07005\n'
)


def test_a_blank_cell_repeats_the_one_above(read):
    assert edges(read(COUNTIES)) == {("Ash, ZZ", "Elm, ZZ"), ("Ash, ZZ", "Oak, ZZ")}
    by_code = {("07001", "07003"), ("07001", "07005")}
    assert edges(read(COUNTIES, columns=(1, 3))) == by_code
    # A county that lacks its name must not get that of the one above.
    assert edges(read(COUNTIES.replace('\n"Oak, ZZ"', "\n"))) == by_code
    with pytest.raises(ValueError, match="column 3 may hold the weights"):
        read(COUNTIES, weight=True)
    merged = "from,to\na,b\n,c\nb,c\n"
    assert edges(read(merged)) == {("a", "b"), ("a", "c"), ("b", "c")}


@pytest.mark.parametrize("rows", ["a,b\n,c\na,c\n", "a,b\n,c\n,d\n"])
def test_other_blanks_are_not_filled(read, rows):
    with pytest.raises(ValueError, match="line 3: an edge needs two nodes"):
        read("from,to\n" + rows)


NOMINATIONS = "id,friend1,friend2,friend3\n1,2,3,NA\n2,1,NA,NA\n3,1,4,5\n4,NA,NA,NA\n"
SURVEY = {"format": "adjlist", "header": True, "directed": True}
NAMED = {(1, 2), (1, 3), (2, 1), (3, 1), (3, 4), (3, 5)}


@pytest.mark.parametrize("empty", ["NA", "", ".", "NaN"])
def test_an_empty_slot_names_nobody(read, empty):
    assert edges(read(NOMINATIONS.replace("NA", empty), **SURVEY)) == NAMED


@pytest.mark.parametrize("code", [0, -9, 999])
def test_a_number_for_an_empty_slot_is_asked_about(read, code):
    content = NOMINATIONS.replace("NA", str(code))
    with pytest.raises(ValueError, match=rf"missing=\[{code}\].*missing=\[\]"):
        read(content, **SURVEY)
    assert edges(read(content, missing=[code], **SURVEY)) == NAMED
    assert code in read(content, missing=[], **SURVEY).labels


def test_na_with_a_row_of_its_own_is_a_node(read):
    assert edges(read("ZA NA BW\nNA BW\n", format="adjlist")) == {
        ("NA", "ZA"),
        ("BW", "ZA"),
        ("BW", "NA"),
    }


def test_commas_in_labels_do_not_outrank_the_bars_of_the_header(read):
    content = (
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID\n"
        "Ash, ZZ|07001|Elm, ZZ|07003\nElm, ZZ|07003|Ash, ZZ|07001\nElm, ZZ|07003|Oak, ZZ|07005\n"
    )
    with pytest.raises(ValueError, match=r"its code.*\(0, 2\)"):
        read(content)
    assert edges(read(content, columns=(0, 2))) == {("Ash, ZZ", "Elm, ZZ"), ("Elm, ZZ", "Oak, ZZ")}


def test_a_title_or_remark_is_not_nominated(read):
    with pytest.raises(ValueError, match="line 2: 'id' stands among numeric ids"):
        read("Class 3b\n" + NOMINATIONS, **SURVEY)
    remark = NOMINATIONS + "5,teacher\n"
    with pytest.raises(ValueError, match=r"line 6: 'teacher'.*columns=\(0, 1\)"):
        read(remark, **SURVEY)
    assert ("5", "teacher") in edges(read(remark, columns=(0, 1), **SURVEY))


def test_an_unnamed_column_is_the_first_only_if_it_can_name_the_rows(read):
    assert edges(read("from to\n1 a b\n2 b c\n")) == PATH
    with pytest.raises(ValueError, match="more fields than the header"):
        read("remark,from,to,\nNA,a,b,1\nNA,b,c,2\n")


def test_spaces_between_thousands_do_not_split_a_row(read):
    assert edges(read("time,from,to\n4\u00a0259,a,b\n18\u00a0865,b,c\n")) == PATH


def test_nominations_with_the_row_names_that_r_writes(read):
    options = {"format": "adjlist", "header": True, "directed": True}
    rows = '"1",{},b,NA\n"2",{},c,NA\n'
    assert edges(read('"","id","pick1","pick2"\n' + rows.format("a", "b"), **options)) == PATH
    assert edges(read(",pick1,pick2\na,b,\nb,c,\n", **options)) == PATH


def test_a_few_counties_with_their_codes(read):
    rows = [("Ash", "Ash"), ("Ash", "Elm"), ("Ash", "Oak"), ("Fir", "Fir"), ("Fir", "Yew")]
    codes = {name: f"0700{i}" for i, name in enumerate(["Ash", "Elm", "Oak", "Fir", "Yew"])}
    full = "".join(f"{a}|{codes[a]}|{b}|{codes[b]}|{7 * len(a + b)}\n" for a, b in rows if a != b)
    with pytest.raises(ValueError, match=r"its code.*\(0, 2\)"):
        read("County|County GEOID|Neighbor|Neighbor GEOID|Length\n" + full)
    grouped = "".join(
        (f"{a}\t{codes[a]}" if a == b else "\t") + f"\t{b}\t{codes[b]}\n" for a, b in rows
    )
    assert edges(read(grouped)) == {("Ash", "Elm"), ("Ash", "Oak"), ("Fir", "Yew")}


def test_formats_that_resemble_tables_are_named(read):
    with pytest.raises(ValueError, match="GAL is not read"):
        read("3\n1 1\n2\n2 2\n1 3\n3 1\n2\n", "map.gal")
    rows = "a,b,work\nb,c,work\na,c,lunch\n"
    with pytest.raises(ValueError, match="after #EDGES"):
        read(f"#ACTORS\na,x\nb,y\nc,y\n\n#EDGES\n{rows}", "office.mpx")
    assert edges(read(rows, columns=(0, 1), layer="work")) == PATH


def test_a_first_line_of_another_length_may_be_skipped(read):
    table = "0 3 map.shp ID\n1 2 1\n2 3 1\n3 2 1\n"
    with pytest.raises(ValueError, match="header=True"):
        read(table)
    assert edges(read(table, header=True)) == {(1, 2), (2, 3)}
