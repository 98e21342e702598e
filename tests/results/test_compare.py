import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm

MODEL = cvm.KineticIsing(nx.star_graph(4), beta=0.8, field=0.1)
SETTINGS = {"steps": 5, "initial": 0.4}


def test_against_exact_the_diamond_solves_a_star_graph():
    table = cvm.compare(MODEL, [cvm.star(), cvm.diamond()], **SETTINGS)
    star, diamond = cvm.star().name, cvm.diamond().name
    miss = cvm.evolve(MODEL, cvm.star(), **SETTINGS).magnetization - table.reference.magnetization
    expected = np.sqrt((miss**2).mean(axis=1))
    assert_allclose(table.errors[star], expected, atol=1e-14)
    frame = table.to_dataframe()
    assert frame.index.tolist() == [star, diamond, "exact"]
    assert_allclose(
        frame.loc[star, ["mean_error", "final_error"]], [expected[1:].mean(), expected[5]]
    )
    assert frame.mean_error[diamond] < 1e-13 < 1e-3 < frame.mean_error[star]
    assert table.noise is None
    assert f"{expected[5]:.2e}" in str(table).splitlines()[2]


def test_against_monte_carlo_an_exact_method_shows_no_error():
    model = cvm.SIR(nx.balanced_tree(2, 7), infection=0.5, recovery=0.3)
    settings = {"steps": 4, "initial": np.tile([0.8, 0.2, 0], (255, 1)), "runs": 2000, "seed": 4}
    table = cvm.compare(model, {"mine": cvm.pair()}, state="R", **settings)
    assert_array_equal(table.reference.marginals, cvm.simulate(model, **settings).marginals)
    raw = table.trajectories["mine"].delta_m(table.reference, state="R")
    assert_allclose(raw, table.noise, rtol=0.25, atol=1e-14)
    assert table.errors["mine"].mean() < 0.3 * table.noise.mean()
    assert table.to_dataframe().mean_low["mine"] == 0
    assert "95% interval" in str(table)
    assert "monte-carlo (2,000 runs)" in str(table)
    ax = cvm.plot(table, ax=Figure().add_subplot())
    bound = table.to_dataframe().mean_high["mine"]
    assert_allclose(ax.lines[0].get_xydata(), [[table.seconds["mine"], bound]])
    assert_allclose(ax.lines[1].get_ydata(), table.noise[1:].mean())


def test_a_given_reference_may_be_longer_and_partial():
    record = cvm.Record(nodes=[3, 0], times=[2, 5, 8])
    reference = cvm.simulate(MODEL, steps=8, initial=0.4, runs=100, seed=0, record=record)
    table = cvm.compare(MODEL, {"<b>$": cvm.star()}, reference=reference, **SETTINGS)
    mine = cvm.evolve(MODEL, cvm.star(), **SETTINGS).magnetization[[2, 5]][:, [3, 0]]
    squares = (mine - reference.magnetization[:2]) ** 2
    squares -= reference.standard_errors.magnetization[:2] ** 2
    assert_allclose(table.errors["<b>$"], np.sqrt(squares.mean(axis=1).clip(0)))
    assert_allclose(table.node_errors["<b>$"], np.sqrt(squares.mean(axis=0).clip(0)))
    assert (len(table.noise), table.reference_seconds) == (2, None)
    assert "<td>&lt;b&gt;$</td>" in table._repr_html_()
    with pytest.raises(cvm.Error, match="no nodes at time 6"):
        cvm.compare(MODEL, [cvm.star()], reference=reference, steps=6, initial=0.4)


@pytest.mark.parametrize(
    ("approximations", "options", "message"),
    [
        ([], {}, "no approximation"),
        ("star", {}, "give a list"),
        ([cvm.star], {}, "not an Approximation"),
        ([cvm.star(), cvm.star()], {}, "two approximations are named"),
        ([cvm.star()], {"seed": 1}, "give runs as well"),
        ([cvm.star()], {"runs": 1}, "runs is 1"),
        ([cvm.star()], {"reference": "exact"}, "give a Trajectory"),
        ([cvm.star()], {"reference": "exact", "runs": 5}, "give one of them"),
        ([cvm.star()], {"state": "I"}, "no state 'I'"),
    ],
)
def test_bad_arguments(approximations, options, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.compare(MODEL, approximations, **SETTINGS, **options)


def test_a_network_too_large_for_exact_points_to_runs():
    with pytest.raises(MemoryError, match="give runs="):
        cvm.compare(cvm.KineticIsing(nx.path_graph(99), beta=1), [cvm.star()], **SETTINGS)
