from pathlib import Path

import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._files.starts import read_start

SIR = "run net.txt --model sir --infection 0.5 --recovery 0.2 --method exact --steps 2 "
S, I, R = [1, 0, 0], [0, 1, 0], [0, 0, 1]  # noqa: E741


def start(tmp_path, content, states="SIR", nodes=("a", "b", "New York")):
    (tmp_path / "start").write_text(content)
    return read_start(tmp_path / "start", nodes, tuple(states))


@pytest.mark.parametrize(
    "content",
    [
        "a I\nb R\n",
        "node,state\na,i\nb,r\n",
        "Start of May;\n;\nStatus;Name\nInfected;a\nRecovered;b\n",
        ",0\na,I\nb,R\n",
        '"","id","age","status"\n"1","a",31,"I"\n"2","b",40,"R"\n',
        "node,S,I,R\na,0,1,0\nb,0,0,1\n",
        "node,recovered,infected\na,FALSE,TRUE\nb,yes,no\n",
        "a 0 1 0\nb 0 0 1\n",
        ",0,1,2\na,0.0,1.0,0.0\nb,0.0,0.0,1.0\n",
        "time,node,state,probability\n9,a,S,0\n9,a,I,1\n9,b,R,1\n",
    ],
)
def test_a_start_saved_in_any_way(tmp_path, content):
    assert start(tmp_path, content) == {"a": I, "b": R}


@pytest.mark.parametrize(
    ("content", "states", "expected"),
    [
        ("New York\n", "SIR", I),
        ("seeds\nNew York\n", "SIR", I),
        ("Recovered\nNew York\n", "SIR", R),
        ("New York\t0,25\n", "SIR", [0.75, 0.25, 0]),
        ("node,p\nNew York,0.25\n", "SEIR", [0.75, 0, 0.25, 0]),
        ("node,P(I),P(R)\nNew York,0.25,0.5\n", "SIR", [0.25, 0.25, 0.5]),
        ("New York,-0.5\n", (-1, 1), [0.75, 0.25]),
        ("node,spin\nNew York,+1\n", (-1, 1), [0, 1]),
        ("node,spin\nNew York,Down\n", (-1, 1), [1, 0]),
        ("node,1,-1\nNew York,0.25,0.75\n", (-1, 1), [0.75, 0.25]),
        ("node,p_up\nNew York,0.25\n", (-1, 1), [0.75, 0.25]),
        ("New York,2.0\n", (0, 1, 2), [0, 0, 1]),
        ("New York,0\n", (0, 1, 2), [1, 0, 0]),
    ],
)
def test_seeds_chances_spins_and_colours(tmp_path, content, states, expected):
    assert start(tmp_path, content, states) == {"New York": expected}


@pytest.mark.parametrize(
    ("content", "states", "message"),
    [
        ("node,vaccinated\na,1\n", "SIR", "'vaccinated' as the start"),
        ("a,I\nb,NA\n", "SIR", "line 2.*skipped, in 1 of"),
        ("a,1\nb,0\n", (-1, 1), "write -1"),
    ],
)
def test_a_guess_is_announced(tmp_path, content, states, message):
    with pytest.warns(cvm.Caution, match=message):
        assert start(tmp_path, content, states)["a"][1] == 1


@pytest.mark.parametrize(
    ("content", "states", "message"),
    [
        ("0,I\n3,R\n", "SIR", "line 2: there is no node '3'"),
        ("0,I\n1,E\n", "SIR", "line 2: there is no state 'E'"),
        ("0,I\n0,R\n", "SIR", "line 2: '0' has two starts"),
        ("0\n1\n0\n", "SIR", "line 3: '0' has two starts"),
        ("0,0\n1,2\n", "SIR", "line 2: a probability is 2"),
        ("node,I,R\n1,0.6,0.6\n", "SIR", "line 2.*more than 1"),
        ("node,age,height\n1,0.6,0.6\n", "SIR", "no column holds the start"),
        ("0\n1\n", (-1, 1), "no column holds the start"),
        ("0,1\n1,-3\n", (-1, 1), "line 2: -3 is no magnetization"),
    ],
)
def test_bad_starts_name_the_line(tmp_path, content, states, message):
    with pytest.raises(cvm.Error, match=message):
        start(tmp_path, content, states, range(3))


@pytest.mark.parametrize(
    "options",
    ["--infected a --recovered c", "--initial start.csv", "--initial seeds --recovered c"],
)
def test_a_recovered_node_blocks_the_way(command, options):
    Path("start.csv").write_text("node,state\na,I\nc,R\n")
    Path("seeds").write_text("a\nc\n")
    command(f"{SIR} {options} --output run.npz")
    np.testing.assert_allclose(cvm.load("run.npz").probability("I")[2], [0.64, 0.6, 0, 0, 0])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (SIR + "--infected a --recovered a", 2, "both infected and recovered"),
        (SIR + "--recovered a", 2, "needs a start"),
        (SIR.replace("sir", "sis") + "--infected a --recovered b", 2, "--recovered has no effect"),
        (SIR + "--initial stat.csv", 1, "there is no file stat.csv"),
        (SIR + "--initial start.csv --output start.csv", 2, "would overwrite the input"),
        ("run net.txt --model ising --beta 1 --steps 1 --initial start.csv", 1, "to node 'b'"),
    ],
)
def test_refusals(command, line, status, message):
    Path("start.csv").write_text("a,1\n")
    assert message in command(line, status).err


def test_markers_and_ties_of_weight_0_on_the_command_line(command):
    Path("ties.txt").write_text("1 2 1\n1 3 0\n1 -1 1\n2 -1 1\n3 4 0\n")
    line = SIR.replace("net.txt", "ties.txt") + "--infected 1 --output run.npz"
    command(line + " --zeros drop --missing -1")
    np.testing.assert_allclose(cvm.load("run.npz").probability("I")[1], [0.8, 0.5, 0, 0])
    assert "--zeros" in command(line + " --missing -1").err
