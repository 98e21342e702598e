"""Every model runs from the command line, and gives the numbers of the library."""

import numpy as np
import pytest

import cvmgraph as cvm

T = cvm.Transition
RUMOUR = [T("new", "told", "tell", by="told"), T("told", "bored", 0.2)]
CASES = {
    "si --infection 0.3 --infected a": (cvm.SIS, {"infection": 0.3, "recovery": 0}, {"a"}),
    "seir --infection weight --onset 0.5 --recovery 0.2 --spontaneous 0.01 --initial 0.1": (
        cvm.SEIR,
        {"infection": "weight", "onset": 0.5, "recovery": 0.2, "spontaneous": 0.01},
        {"S": 0.9, "I": 0.1},
    ),
    "voter --states 3 --weight weight --noise 0.1 --initial 0.5,0.3,0.2": (
        cvm.Voter,
        {"states": 3, "weight": "weight", "noise": 0.1},
        [0.5, 0.3, 0.2],
    ),
    "majority --keep 0.2 --initial 0.7": (cvm.Majority, {"keep": 0.2}, [0.3, 0.7]),
    "threshold --count 2 --infected a b": (cvm.Threshold, {"count": 2}, {"a", "b"}),
    "threshold --share 0.5 --initial 0.2": (cvm.Threshold, {"share": 0.5}, [0.8, 0.2]),
    "compartments --transition 'S->I by I: 0.3' 'I -> R: 0.2' --infected a --recovered e": (
        cvm.SIR,
        {"infection": 0.3, "recovery": 0.2},
        {"a": "I", "e": "R"},
    ),
    "compartments --transition 'new -> told by told: weight' --transition 'told -> bored: 0.2' "
    "--initial 0.8,0.2,0": (
        cvm.Compartments,
        {"states": ["new", "told", "bored"], "transitions": RUMOUR, "tell": "weight"},
        [0.8, 0.2, 0],
    ),
}


@pytest.mark.parametrize("typed", CASES)
@pytest.mark.parametrize("continuous", [False, True])
def test_a_model_gives_the_numbers_of_the_library(command, graph, typed, continuous):
    make, settings, initial = CASES[typed]
    flag, clock = ("--times 0,2", {"times": [0, 2]}) if continuous else ("--steps 2", {"steps": 2})
    command(f"run net.txt --model {typed} {flag} --method exact --output run.npz")
    expected = cvm.exact(make(graph, **settings, continuous=continuous), initial=initial, **clock)
    np.testing.assert_allclose(cvm.load("run.npz").marginals, expected.marginals, atol=1e-12)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("threshold --initial 0.1", "needs --count or --share"),
        ("threshold --count 1 --share 0.5 --initial 0.1", "leave one out"),
        ("sir --infection 0.1 --recovery 0.1 --onset 0.1 --initial 0.1", "--onset has no effect"),
        ("voter --spontaneous 0.1 --initial 0.1", "--spontaneous has no effect"),
        ("voter --recovered a --initial 0.1", "--recovered has no effect"),
        ("voter --initial 0.2,0.3,0.5", "give 2 probabilities"),
        ("compartments --transition 'S to I' --initial S", "'S -> I by I: 0.3'"),
        ("compartments --transition 'a -> b: 0.1' --initial 0.1", "one of the states a, b"),
        ("compartments --transition 'a -> b: 0.1' --infected a", "--infected has no effect"),
    ],
)
def test_refusals(command, typed, message):
    assert message in command(f"run net.txt --steps 1 --model {typed}", 2).err


def test_the_critical_noise_of_the_majority_rule(command):
    """With three independent neighbours, a small bias grows by 3 / 2 * (1 - noise)."""
    said = command("critical infinite:3 --model majority --method star --bracket 0.9 0.1")
    assert "critical noise = 0.333333" in said.out


def test_a_sweep_over_outside_infection(command, columns):
    command(
        "sweep infinite:3 --model si --infection 0 --grid spontaneous=0.1,0.2 --initial 0 "
        "--steps 1 --output table.csv"
    )
    assert [0.1, 0.2] in [
        pytest.approx(column) for column in list(columns("table.csv").values())[1:]
    ]
