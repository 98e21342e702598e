"""`run --check` measures the error of the run at hand."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._cli import checking
from cvmgraph._cli.advice import remedies

SIS = "run net.txt --model sis --infection 0.4 --recovery 0.2 --infected a --steps 6"


def true_errors(graph, approximation):
    """(time after the start, node)"""
    model, run = cvm.SIS(graph, infection=0.4, recovery=0.2), {"steps": 6, "initial": {"a": "I"}}
    found, truth = cvm.evolve(model, approximation, **run), cvm.exact(model, **run)
    return (found.probability("I") - truth.probability("I"))[1:]


def numbers(start, out):
    [line] = [line for line in out.splitlines() if line.startswith(start)]
    return [float(each) for each in re.findall(r"\b0(?:\.\d+)?\b", line)]


def test_a_small_run_is_checked_exactly(command, graph):
    out = command(f"{SIS} --method star --check").out
    errors = true_errors(graph, cvm.star())
    assert out.startswith(command(f"{SIS} --method star").out)
    assert "check against exact" in out
    expected = np.sqrt((errors**2).mean(axis=1)).mean()
    assert numbers("error of a node", out) == pytest.approx([expected], rel=5e-3)
    order = [list(graph)[node] for node in np.argsort(-(errors**2).sum(axis=0))]
    assert re.findall(r"'(\w)' 0", out) == order


def test_a_simulation_gives_an_interval(command, graph):
    out = command(f"{SIS} --check --runs 20000").out
    error, low, high = numbers("error of a node", out)
    expected = np.sqrt((true_errors(graph, cvm.diamond()) ** 2).mean(axis=1)).mean()
    assert "monte-carlo (20,000 runs)" in out
    assert 0 < low < min(error, expected) <= max(error, expected) < high < 2 * low


def test_all_advice_can_be_typed_and_the_first_helps(command):
    out = command(f"{SIS} --method star --check").out
    advice = re.findall(r"try next: (.*?),", out)
    assert advice[0] == "--method diamond"
    assert any("loops" in each for each in advice)
    for options in advice:
        command(f"{SIS} {options}")
    better = command(f"{SIS} {advice[0]} --check").out
    assert numbers("error of", better) < numbers("error of", out)


def test_an_exact_run_needs_nothing_and_too_few_runs_need_more(command):
    Path("tree.txt").write_text("a b\nb c\nb d\n")
    line = f"{SIS} --check".replace("net.txt", "tree.txt").replace("sis", "sir")
    assert command(line).out.endswith(
        "a node: 0\ntry next: nothing, since the error is below 0.005\n"
    )
    out = command(f"{line} --runs 100").out
    assert "(which may be noise)\ntry next: --runs 1000," in out


def test_a_large_job_is_checked_over_its_first_steps(command, monkeypatch):
    nx.write_edgelist(nx.cycle_graph("abcdefghijkl"), "net.txt", data=False)
    monkeypatch.setattr(checking, "_BUDGET", 1000)
    assert "(250 runs), over the first 5 steps" in command(f"{SIS} --check").out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SIS} --method exact", "judges an approximation"),
        (f"{SIS} --runs 1", "at least 2 runs"),
        ("run infinite:3 --model ising --beta 1 --initial 1 --steps 2", "a finite network"),
    ],
)
def test_refusals(command, line, cause):
    refusal = command(f"{line} --check", 2)
    assert cause in refusal.err
    assert not refusal.out


def test_clusters_that_drift_get_the_advice_that_mends_it(command):
    nx.write_edgelist(nx.star_graph(4), "star.txt", data=False)
    line = "run star.txt --model threshold --count 2 --initial 0.8,0.2 --steps 10 --check"
    first = command(line)
    assert first.err.count("drifts under this rule") == 1
    advice = re.findall("try next: (.*?),", first.out)[0]
    assert "error of a node: 0\n" in command(f"{line} {advice}").out


def test_loops_are_advised_only_if_longer_than_those_in_use():
    model = cvm.SIS(nx.cycle_graph(4), infection=0.4, recovery=0.2)
    truth = cvm.exact(model, steps=1, initial="I")
    three, four = (
        next(remedies(model, cvm.loops(n), truth, np.ones(4), drifts=False)) for n in (3, 4)
    )
    assert three.startswith("--method 'loops(4)'")
    assert four.startswith("--method monte-carlo")


@pytest.mark.filterwarnings("ignore:to keep within")
@pytest.mark.parametrize("leaves", [4, 5])
def test_loops_are_advised_only_if_they_fit(leaves):
    graph = nx.cycle_graph(4)
    graph.add_edges_from((0, f"leaf {number}") for number in range(leaves))
    model = cvm.SIR(graph, infection=0.4, recovery=0.2)
    truth, errors = cvm.exact(model, steps=0, initial="I"), np.arange(len(graph)) < 4
    advice = next(remedies(model, cvm.diamond(), truth, errors, drifts=False))
    assert ("loops(4)" in advice) == (not cvm.Engine(model, cvm.loops(4)).omitted) == (leaves == 4)
