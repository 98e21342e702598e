"""Tables as pandas, R and spreadsheets write them when nothing is asked for."""

import io
import json
import sys
from datetime import datetime, timedelta

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import cvmgraph as cvm

LABELS = [[0, 1, 2, 3, 4], [1, 2, 3, 4, 5], [70, 12, 305, 9, 44], ["Ann", "Bo", "C y", "Di", "Ed"]]
ARCS = {(3, 0): 0.5, (0, 1): 2, (1, 2): 0.25, (4, 2): 3, (2, 3): 1.5, (1, 4): 0.75}


def r_table(frame, separator, names=True):
    """`write.csv`, `write.csv2` and `write.table`."""

    def cell(value):
        number = not isinstance(value, str)
        return f"{value:g}".replace(".", ",."[separator != ";"]) if number else f'"{value}"'

    head = [""] * (names and separator != " ") + list(map(str, frame.columns))
    rows = [[str(name)] * names + row for name, *row in frame.itertuples()]
    return "\n".join(separator.join(map(cell, row)) for row in [head, *rows])


def counted(frame):
    return frame.set_axis(range(1, len(frame) + 1))


def unnamed(frame):
    return frame.set_axis([f"V{k + 1}" for k in range(frame.shape[1])], axis=1)


def arcs(labels):
    return {(labels[i], labels[j]): weight for (i, j), weight in ARCS.items()}


@pytest.mark.parametrize("labels", LABELS)
def test_edge_lists(read, edges, labels):
    frame = pd.DataFrame([(*pair, weight) for pair, weight in arcs(labels).items()])
    named = frame.set_axis(["boss", "worker", "weight"], axis=1)
    for content in [
        frame.to_csv(),
        frame.to_csv(sep="\t"),
        frame[::-1].to_csv(),
        named.to_csv(),
        pd.read_csv(io.StringIO(named.to_csv())).to_csv(),
        named.reset_index().to_csv(index=False),
        *(r_table(counted(f), mark) for f in (unnamed(frame), named) for mark in ",; "),
        r_table(unnamed(frame), ",", names=False),
    ]:
        assert edges(read(content, directed=True)) == arcs(labels), content


@pytest.mark.parametrize("labels", LABELS)
def test_matrices(read, edges, labels):
    frame = pd.DataFrame(0.0, labels, labels)
    for (a, b), weight in arcs(labels).items():
        frame.loc[a, b] = weight
    syntactic = [x.replace(" ", ".") if isinstance(x, str) else f"X{x}" for x in labels]
    for content in [
        frame.to_csv(),
        frame.to_csv(index=False),
        frame.reset_index().to_csv(),
        frame.reset_index(drop=True).to_csv(),
        frame.rename_axis("id").to_csv(),
        frame.where(frame > 0).to_csv(),
        *(r_table(f, mark) for f in (frame, frame.set_axis(syntactic, axis=1)) for mark in ",; "),
    ]:
        assert edges(read(content)) == arcs(labels), content


@pytest.mark.parametrize("names", [[None, None], ["source", "target"]])
def test_a_matrix_that_pandas_has_stacked(read, edges, names):
    content = pd.Series(ARCS).rename_axis(names).reset_index().to_csv(index=False)
    assert edges(read(content, directed=True)) == ARCS


@pytest.mark.parametrize(
    ("content", "message", "last"),
    [
        ("date,hour,i,j\n2024-03-01,9,1,2\n2024-03-01,11,2,3", "'hour' was not read", 1),
        ("date,a,b\n45352,Ann,Bo\n45353,Bo,Cy", "counts days", 1),
        ("t,i,j\n1700000000000,1,2\n1700003600000,2,3", "may not count seconds", 1001),
        (
            "Day,Time,When,i,j\n1.3.24,9:00,1.3.24 9:00,1,2\n2.3.24,10:00,2.3.24 10:00,2,3",
            "column 3",
            26,
        ),
    ],
)
def test_times_in_parts_or_in_another_unit(read, content, message, last):
    assert read(content, step_length=3600, warns=[message]).graph["steps"] == last


def test_a_matrix_of_truth_values_or_with_gaps(read, edges):
    assert edges(read(",a,b\na,False,True\nb,True,False\n")) == {("a", "b"): 1}
    assert edges(read(",a,b\na,NA,2\nb,2,NA\n", warns=["--missing NA"])) == {("a", "b"): 2}
    assert len(read('"V1" "V2" "V3"\n0 1 1\n1 0 0\n1 0 0\n')["V1"]) == 2


def test_pandas_makes_floats_of_a_column_with_gaps(read):
    frame = pd.DataFrame({"id": [1, 2, 3], "friend1": [2, 3, 1], "friend2": [3, None, None]})
    graph = read(frame.to_csv(), layout="lists")
    assert list(graph.edges) == [(1, 2), (1, 3), (2, 3), (3, 1)]
    assert list(read("i,j\n1,2.0\n2,\n2,3.0\n", missing="").edges) == [(1, 2), (2, 3)]


@pytest.mark.parametrize("first", [pd.Timestamp("2024-03-01 23:00"), pd.Timedelta(hours=23)])
def test_the_times_of_pandas(read, edges, first):
    times = first + pd.to_timedelta([0, 2], "h")
    frame = pd.DataFrame({"i": [1, 2], "j": [2, 3]}, times)
    for table in frame, unnamed(frame), frame.reset_index(names="time"):
        content = table.to_csv()
        graph = read(content, step_length=timedelta(hours=1))
        assert edges(graph, "active_steps") == {(1, 2): (1,), (2, 3): (3,)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n3,5,2\n1,6,1\n0,4,3\n4,5,7\n", "may be a header"),
        ("0,14,16\n1,14,13\n2,9,13\n3,4,14\n", "may number the rows"),
        ("0,1,4,0.8\n1,3,4,0.1\n2,2,3,0.4\n3,1,2,0.5\n", "may be labels"),
        ("source target\n1 Ann Bo\n2 Bo Ann\n", "row numbers"),
        ("n1,n2,n3,n4\n9,3,4,1\n8,5,8,4\n9,2,1,4\n7,6,1,7\n", "if this is a matrix"),
        ("Flows of last May\n9 3 4 1\n8 5 8 4\n9 2 1 4\n7 6 1 7\n", "title of a matrix"),
        ("i,j\n1,#REF!\n2,3\n3,4\n", "'#REF!'"),
        ("(1, 2)\n(2, 3)\n", r"'\(1' was read as a node's name"),
        ("1;2\n2;3\n3;1.000\n", "'1.000' was read as a node's name"),
        (",Chess,Choir,Rugby\nAnn,2,0,0\nBo,3,8,0\n", "two kinds of node"),
    ],
)
def test_what_cannot_be_told_apart_is_announced(read, content, message):
    read(content, warns=[message])


@pytest.mark.parametrize(
    "title", ["Ties", "Ties of May", "Ties of last May", "Ties of the last May"]
)
def test_a_title_of_any_length_is_no_row_of_labels(read, edges, title):
    content = f"{title}\na b c\na 0 2 0\nb 2 0 0\nc 0 0 0"
    assert edges(read(content)) == {("a", "b"): 2}


def test_a_row_like_a_header_further_down_is_an_edge(read):
    assert read("n2,n3\nn3,n4\nn1,n2\n").number_of_edges() == 3
    assert read("n1,n2,0\nn1,n4,1\nn4,n2,1\nn3,n1,1").number_of_edges() == 4
    assert read("n1,n5,2024-03-01\nn1,n2,2024-03-02\n", step_length=86400).number_of_edges() == 2


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_workbooks(read, edges):
    days = [datetime(2024, 3, day) for day in (1, 3)]
    rows = [["Survey"], [], [None, "date", "i", "j"], [None, days[0], 1, 2], [None, days[1], 2, 3]]
    graph = read(workbook(notes=[["by Ann"]], Edges=rows), step_length=86400)
    assert edges(graph, "active_steps") == {(1, 2): (1,), (2, 3): (3,)}
    content = workbook(one=[[None, "a", "b"], ["a", 0, 0.5], ["b", 0.5]], two=[["x", "y"]])
    assert edges(read(content, warns=["only the sheet 'one'"])) == {("a", "b"): 0.5}
    with pytest.raises(cvm.Error, match="damaged Excel workbook"):
        read(content[:100] + content[-900:])


def test_a_workbook_is_named_where_openpyxl_is_absent(read, monkeypatch):
    content = workbook(one=[["a", "b"]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(cvm.Error, match="xlsx.*save the sheet as CSV.*openpyxl"):
        read(content)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_the_json_and_adjacency_lists_of_networkx(read, edges, kind):
    graph = nx.from_numpy_array(
        np.array([[0, 2, 3, 0], [0] * 4, [0, 4, 0, 0], [0] * 4]), create_using=kind
    )
    data = {"directed": graph.is_directed(), "nodes": [{"id": node} for node in graph]}
    data["edges"] = [{"source": a, "target": b, **own} for a, b, own in graph.edges(data=True)]
    assert edges(read(json.dumps(data))) == edges(graph)
    lists = read(
        "\n".join(nx.generate_adjlist(graph)), layout="lists", directed=graph.is_directed()
    )
    assert (set(lists), set(edges(lists))) == (set(graph), set(edges(graph)))
