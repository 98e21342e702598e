import networkx as nx
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.explaining.static import describe_static
from tests.equilibrium.enumeration import ising

GRID = ising(nx.grid_2d_graph(3, 3), beta=0.3)


@pytest.mark.parametrize("clusters", [None, [], cvm.plaquettes(GRID), cvm.junction_tree(GRID)])
def test_it_describes_the_regions_and_the_method_that_run(clusters):
    explanation, result = describe_static(GRID, clusters), cvm.infer(GRID, clusters=clusters)
    assert explanation.region_graph == result.region_graph
    assert f"method {result.method!r}" in str(explanation)
    assert explanation.latex().count("{") == explanation.latex().count("}")


def test_the_plaquettes_of_a_grid():
    explanation = describe_static(GRID, cvm.plaquettes(GRID))
    for line in ("4 of size 4 with c = 1", "4 of size 2 with c = -1", "1 of size 1 with c = 1"):
        assert line in str(explanation)
    # Each square has 16 entries, and links to two edges and the centre.
    assert explanation.operations == 2 * 4 * 16 * 3


def test_clusters_too_large_to_run_are_still_described():
    explanation = describe_static(ising(nx.path_graph(2000)), [range(2000)])
    assert explanation.memory is None
    assert "10^602 entries" in str(explanation)
    assert "more than can be used here" in str(explanation)
