from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import cvmgraph as cvm

LINE = "posterior net.txt --observations seen.csv --model sir --infection 0.4 --recovery 0.2"
START = {"S": 0.9, "I": 0.1}


@pytest.fixture(autouse=True)
def _seen(command):
    Path("seen.csv").write_text("node,time,result\na,3,R\nd,2,positive\ne,1,negative\n")


def expected(graph, steps=3, solve=None, **test):
    seen = [("a", 3, "R"), ("d", 2, cvm.Diagnosis(True, **test))]
    seen.append(("e", 1, cvm.Diagnosis(False, **test)))
    model = cvm.SIR(graph, infection=0.4, recovery=0.2)
    if solve == "exact":
        return cvm.exact(model, steps=steps, initial=START, observations=seen)
    return cvm.posterior(model, solve or cvm.pair(), steps=steps, initial=START, observations=seen)


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        ("", {}),
        ("--steps 5 --method 'history(2)'", {"steps": 5, "solve": cvm.history(2)}),
        ("--time 4 --method exact", {"steps": 4, "solve": "exact"}),
        ("--sensitivity 0.8 --detects i r", {"sensitivity": 0.8, "detects": {"I", "R"}}),
    ],
)
def test_it_equals_the_library(command, graph, typed, options):
    said, run = command(f"{LINE} --initial 0.1 --output a.npz {typed}"), expected(graph, **options)
    assert_allclose(cvm.load("a.npz").marginals, run.marginals, atol=1e-12)
    assert f"log evidence = {run.log_evidence:.6f}" in said.out
    node, chance = run.sources()[0]
    assert said.out.splitlines()[3].split()[:3] == ["1", node, f"{chance:.6f}"]


def test_tables_a_picture_and_a_warm_start(command, graph, columns):
    command(f"{LINE} --initial 0.1 --output a.csv --table sources --plot a.png")
    assert columns("a.csv")["node"] == [node for node, _ in expected(graph).sources()]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    command(f"{LINE} --initial 0.1 --output a.npz")
    cold = cvm.load("a.npz").sweeps
    command(f"{LINE} --initial 0.1 --earlier a.npz --output a.npz")
    assert cvm.load("a.npz").sweeps < cold


def test_dates_for_a_network_without_times(command, graph):
    Path("seen.csv").write_text("a,2024-03-04,R\nd,2024-03-03,+\ne,2024-03-02,-\n")
    said = command(f"{LINE} --initial 0.1 --first-time 2024-03-01 --step-length 86400")
    assert f"{expected(graph).log_evidence:.6f}" in said.out


def test_no_convergence_has_its_own_status(command):
    said = command(f"{LINE} --initial 0.1 --max-sweeps 2", 3)
    assert "NOT converged" in said.out
    assert "--max-sweeps" in said.err


def test_compare_takes_observations(command, graph):
    line = LINE.replace("posterior", "compare")
    said = command(f"{line} --initial 0.1 --steps 3 --method pair")
    error = expected(graph).delta_m(expected(graph, solve="exact"))[-1]
    assert said.out.splitlines()[3].split()[2] == f"{error:.2e}"


@pytest.mark.parametrize(
    ("typed", "status", "words"),
    [
        ("--initial S", 1, ["line 3", "'d' at time 2", "--spontaneous"]),
        ("--initial 0.1 --steps 2", 1, ["line 2", "the time is 3"]),
        ("--initial 0.1 --steps 3 --time 4", 2, ["--steps"]),
        ("--initial 0.1 --output seen.csv", 2, ["overwrite"]),
        ("--initial 0.1 --table sources", 2, ["--output"]),
        ("--initial 0.1 --method exact --tolerance 0.1", 2, ["--tolerance"]),
        ("--initial 0.1 --state X", 1, ["no state"]),
    ],
)
def test_refusals(command, typed, status, words):
    error = command(f"{LINE} {typed}", status).err
    assert [word for word in words if word not in error] == []
