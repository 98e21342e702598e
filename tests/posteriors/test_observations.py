import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cvmgraph as cvm

MODEL = cvm.SIR(nx.path_graph(["ann", "bo", "cy"]), infection=0.5, recovery=0.2)
TEST = {"sensitivity": 0.9, "specificity": 0.98}
ROWS = (("ann", 2, (0, 0, 1)), ("bo", 1, (0.02, 0.9, 0.02)), ("cy", 3, (0.98, 0.1, 0.98)))


def understood(observations, model=MODEL, steps=3):
    start = {"S": 0.8, "I": 0.2}
    return cvm.exact(model, steps=steps, initial=start, observations=observations).observations


def assert_rows(found, rows=ROWS):
    assert [row[:2] for row in found] == [row[:2] for row in rows]
    assert_allclose([row[2] for row in found], [row[2] for row in rows], atol=1e-15)


@pytest.mark.parametrize(
    ("seen", "likelihood"),
    [
        ("I", (0, 1, 0)),
        ({"I", "R"}, (0, 1, 1)),
        ([0.1, 2, 0], (0.1, 2, 0)),
        (np.array([0.1, 0.5, 0]), (0.1, 0.5, 0)),
        ({"S": 0.3, "R": 0.5}, (0.3, 0, 0.5)),
        (cvm.Diagnosis(True, **TEST), (0.02, 0.9, 0.02)),
        (cvm.Diagnosis(False, **TEST, detects={"I", "R"}), (0.98, 0.1, 0.1)),
    ],
)
def test_what_can_be_seen(seen, likelihood):
    assert_rows(understood(iter([("bo", 2, seen)])), [("bo", 2, likelihood)])


def test_a_data_frame():
    frame = pd.DataFrame(
        {
            "Result": ["R", "positive", None, "neg"],
            "Day": [2.0, 1, 1, 3],
            "ID": ["ann", "bo", "bo", "cy"],
            "sensitivity": [None, 0.9, 0.9, 0.9],
            "specificity": [None, 0.98, 0.98, 0.98],
        }
    )
    with pytest.warns(cvm.Caution, match="skipped 1 row"):
        assert_rows(understood(frame))
    assert_rows(understood(pd.DataFrame(ROWS)))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (b"node,time,result\nann,2,R\nbo,1,positive\ncy,3,negative\n", TEST),
        (b"ann 2 R\nbo 1 +\ncy 3 -\n", TEST),
        (
            gzip.compress(b"Result\tDay\tName\r\nR\t2\tann\r\nYes\t1\tbo\r\nNo\t3\tcy", mtime=0),
            TEST,
        ),
        ("id;t;result;sens;spec\nann;2;R;;\nbo;1;1;0,9;0,98\ncy;3;0;0,9;0,98".encode("utf-16"), {}),
        (
            b",node,date,result\n0,ann,03/03/2024,R\n1,bo,02/03/2024,True\n2,cy,04/03/2024,False\n",
            TEST | {"step_length": 86400, "first_time": "2024-03-01", "date_format": "%d/%m/%Y"},
        ),
    ],
)
def test_files(tmp_path, content, options):
    (path := tmp_path / "tests.csv").write_bytes(content)
    assert_rows(understood(cvm.read_observations(path, MODEL, **options)))


@pytest.mark.parametrize(
    ("contacts", "length", "heading", "time", "step"),
    [
        (("2024-03-01", "2024-03-05"), 86400, "date", "2024-03-04", 3),
        (("2024-03-01", "2024-03-05"), 86400, "time", "2", 2),
        ((1000, 1900), 300, "time", "1650", 2),
        ((1000, 1900), 300, "time", "3", 3),
        ((0, 900), 300, "time", "650", 2),
        ((0, 900), 300, "step", "3", 3),
        ((1, 4), 1, "time", "3", 3),
    ],
)
def test_times_follow_a_contact_list(tmp_path, contacts, length, heading, time, step):
    (network := tmp_path / "a.csv").write_text("time,i,j\n{},a,b\n{},b,c\n".format(*contacts))
    model = cvm.SIR(cvm.read_network(network, step_length=length), infection=0.5, recovery=0.1)
    (path := tmp_path / "b.csv").write_text(f"node,{heading},result\nb,{time},I\n")
    assert cvm.read_observations(path, model) == [("b", step, "I")]


def test_times_that_read_two_ways_are_told(tmp_path):
    (network := tmp_path / "a.csv").write_text("time,i,j\n0,a,b\n900,b,c\n")
    model = cvm.SIR(cvm.read_network(network, step_length=300), infection=0.5, recovery=0.1)
    (path := tmp_path / "b.csv").write_text("node,time,result\nb,3,I\n")
    with pytest.warns(cvm.Caution, match="head their column 'step'"):
        cvm.read_observations(path, model)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("dan,1,I", "no node 'dan'"),
        ("bo,1,ill", "no state 'ill'"),
        ("bo,1.5,I", "whole number"),
        ("bo,-1,I", "whole number"),
        ("bo,,I", "whole number"),
        ("bo,9,I", "times 0 to 3"),
        ("ann,3,S", "'ann' at time 3 is impossible"),
    ],
)
def test_a_bad_row_names_its_line(tmp_path, row, words):
    (path := tmp_path / "tests.csv").write_text(f"node,time,result\nann,2,R\n\n{row}\n")
    with pytest.raises(cvm.Error, match=f"tests.csv, line 4.*{words}"):
        understood(cvm.read_observations(path, MODEL))


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([("ann", 1, "I"), ("dan", 1, "I")], r"observations\[1\].*'dan'"),
        ([("ann", 1, "X")], "no state 'X'"),
        ([("ann", -1, "I")], "count from the start"),
        ([("ann", True, "I")], "whole number"),
        ([("ann", 1, [0.5, 0.5])], "no likelihood"),
        ([("ann", 1, [0.5, np.nan, 1])], "no likelihood"),
        ([("ann", 1, [0, 0, 0])], "impossible in every state"),
        ([("ann", 1, cvm.Diagnosis(True, detects="E"))], "no state 'E'"),
        (("ann", 1, "I"), "no observation"),
        ({"ann": "I"}, "give a list"),
        ("tests.csv", "read_observations"),
        (pd.DataFrame({"node": ["ann"], "time": [1]}), "no column 'result'"),
        (pd.DataFrame({"node": ["dan"], "time": [1], "result": ["I"]}, index=[7]), "row 7"),
    ],
)
def test_bad_observations(observations, words):
    with pytest.raises(cvm.Error, match=words):
        understood(observations)
