"""Reading numbers about the nodes from a table."""

import pytest

import jaxvoter as jv
from jaxvoter._io.opinions.covariates import read_covariates

STREET = jv.Network.from_edges([(0, 1), (1, 2)])
PEOPLE = jv.Network.from_edges([("ann", "bo"), ("bo", "cy")])


@pytest.fixture
def read(tmp_path):
    def read(text, net=STREET, columns=("age",), **options):
        (tmp_path / "nodes.csv").write_text(text)
        found = read_covariates(tmp_path / "nodes.csv", net, columns, **options)
        return {name: values.tolist() for name, values in found.items()}

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("node,age\n2,27\n0,31.5\n1,45\n", {}),
        ("Name, study 1\nID;Age (years)\n0;31,5\n1;45\n2;27\n", {}),
        ("id,name,age,w1,w2\n7,cy,27,no,no\n8,bo,45,,\n9,ann,31.5,no,yes\n", {"net": PEOPLE}),
        ("node,age\n0,31.5\n1,45\n2,27\n900,unknown\n", {}),
        ("node,wave,age\n0,1,31.5\n0,2,31.50\n1,1,NA\n1,2,45\n2,1,27\n", {}),
        ("id,age\n3,27\n1,31.5\n2,45\n", {"net": PEOPLE, "ids_from": 1}),
    ],
)
def test_values_come_in_the_order_of_the_network(read, text, options):
    assert read(text, **options) == {"age": [31.5, 45, 27]}


def test_several_columns(read):
    found = read("node,a,b\n0,1,-4\n1,2,5\n2,3,6\n", columns=["b", "a"])
    assert list(found.items()) == [("b", [-4, 5, 6]), ("a", [1, 2, 3])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,age\n0,31\n1,45\n", "no row for node 2"),
        ("node,age\n0,31\n1,\n2,NA\n", "no value for 2 nodes, such as 1, 2"),
        ("node,age\n0,31\n1,45\n2,27\n0,32\n", "line 5: node 0 has 32.*but 31 in line 2"),
        ("node,years\n0,31\n", "no column 'age'. Name one of 'node', 'years'"),
        ("node,age,age\n0,31,32\n", "columns 2 and 3"),
        ("node,age\n0,31\n1,old\n2,27\n", "line 3: column 'age' has 'old'.*as numbers"),
        ("node,age\n0,31\n1,1e999\n2,27\n", "too large"),
        ("node,age\n1,31\n2,45\n3,27\n", "ids run from 1 to 3.*ids_from=1"),
        ("pupil,age\n0,31\n", "named node or id"),
        ("node,age\n", "no rows"),
    ],
)
def test_faulty_tables(read, text, message):
    with pytest.raises(ValueError, match=f"nodes.csv: .*{message}"):
        read(text)
