"""The intervals of `compare` hold the true error, known from `exact`, as often as they claim."""

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.truth import compare

TRIALS, STEPS = 200, 4
CASES = {
    "spins that move together": (cvm.KineticIsing(nx.complete_graph(5), beta=0.5), 0.5, 1000),
    "an outbreak from one seed": (
        cvm.SIS(nx.ladder_graph(3), infection=0.4, recovery=0.3),
        {0: "I"},
        300,
    ),
    "no error at all": (cvm.KineticPotts(nx.star_graph(3), states=3, beta=1), 0, 2500),
}


@pytest.fixture
def trials(monkeypatch):
    """Compares with many seeds, and returns the tables and the true errors."""
    monkeypatch.setattr(compare, "_timed", lambda run: (run(), 1.0))

    def run(case, count, truth):
        model, initial, runs = CASES[case]
        settings = {"steps": STEPS, "initial": initial}
        approximation = cvm.diamond() if case == "no error at all" else cvm.star()
        result = cvm.evolve(model, approximation, backend="numpy", **settings)
        monkeypatch.setattr(compare, "evolve", lambda *arguments, **options: result)
        tables = [
            cvm.compare(model, {"it": approximation}, **settings, **truth(model, runs, seed))
            for seed in range(count)
        ]
        return tables, result.delta_m(cvm.exact(model, **settings)).round(12)

    return run


def covered(bounds, truth):
    return np.mean([low <= truth <= high for low, high in bounds])


@pytest.mark.parametrize("case", CASES)
def test_the_intervals_cover_about_95_times_in_100(trials, case):
    tables, truth = trials(case, TRIALS, lambda model, runs, seed: {"runs": runs, "seed": seed})
    rows = [table.to_dataframe().loc["it"] for table in tables]
    # With 200 trials, a share of 0.95 has the standard deviation 0.015.
    assert 0.9 <= covered([(r.mean_low, r.mean_high) for r in rows], truth[1:].mean()) <= 0.995
    assert 0.9 <= covered([table.intervals["it"][-1] for table in tables], truth[-1]) <= 0.995
    noise = tables[0].noise[-1]
    squares = np.mean([row.final_error**2 for row in rows])
    assert squares == pytest.approx(truth[-1] ** 2, abs=0.6 * noise**2, rel=0.03)


def test_a_given_reference_has_intervals_on_the_safe_side(trials):
    case = "spins that move together"

    def given(model, runs, seed):
        initial = CASES[case][1]
        return {
            "reference": cvm.simulate(model, steps=STEPS, initial=initial, runs=runs, seed=seed)
        }

    tables, truth = trials(case, 100, given)
    assert covered([table.intervals["it"][-1] for table in tables], truth[-1]) >= 0.93


@pytest.mark.parametrize("runs", [2, 9, 40])
def test_runs_that_all_agree_do_not_prove_a_rare_event_wrong(runs):
    model = cvm.SIS(nx.path_graph(2), infection=1e-4, recovery=0)
    table = cvm.compare(model, {"it": cvm.pair()}, steps=1, initial={0: "I"}, runs=runs)
    assert table.noise[-1] == 0
    assert table.intervals["it"][-1, 0] == 0 < 1 / runs < table.intervals["it"][-1, 1]
