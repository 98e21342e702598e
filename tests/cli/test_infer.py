from pathlib import Path

import networkx as nx
import pytest

from tests.equilibrium.test_doubts import LOOPY


def test_an_approximate_answer_says_so(command):
    Path("loopy.uai").write_text(LOOPY)
    said = command("infer loopy.uai")
    assert "approximate (--method exact is cheap here)" in said.out
    assert "use --method exact" in said.err
    assert "0.170000" in command("infer loopy.uai --method exact").out
    assert "variables, exact; converged" in command("infer chain.uai").out


def test_an_unstable_point_is_told(command):
    nx.write_edgelist(nx.complete_graph(5), "five.txt", data=False)
    line = "infer five.txt --model ising --beta 0.6"
    assert "give as --initial" in command(line).err
    assert command(f"{line} --initial 0.5").err == ""


def test_a_likelihood(command, columns):
    command("infer chain.uai --observe 2=0.9,0.1 --output m.csv")
    assert columns("m.csv")["probability"][-2:] == pytest.approx([0.75, 0.25])


def test_the_most_probable_state(command, columns):
    said = command("infer chain.uai --most-probable --observe 1=0 --output best.csv")
    assert "exact\nlog weight = 2.197" in said.out
    assert columns("best.csv")["state"] == [1, 0, 1]
    assert "no effect" in command("infer chain.uai --most-probable --damping 0.5", 2).err
    assert "no effect" in command("infer chain.uai --seconds 1", 2).err
