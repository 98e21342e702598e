import itertools
import os
import subprocess
import sys

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvmgraph as cvm

labels = st.sampled_from([0, 1, 2, 3, "a", "b", (0, "t"), None])
families = st.lists(st.frozensets(labels, max_size=5), max_size=7)


def subsets(members):
    sizes = range(1, len(members) + 1)
    return [frozenset(part) for size in sizes for part in itertools.combinations(members, size)]


@given(families)
def test_each_variable_and_each_factor_is_counted_once(sets):
    regions = cvm.RegionGraph.from_clusters(sets).regions
    for scope in {part for members in sets for part in subsets(members)}:
        assert sum(region.counting_number for region in regions if scope <= region.variables) == 1


@given(families)
def test_regions_and_numbers_are_those_of_inclusion_and_exclusion(sets):
    expected = {}
    for chosen in subsets(range(len(sets))):
        if overlap := frozenset.intersection(*(sets[position] for position in chosen)):
            expected[overlap] = expected.get(overlap, 0) - (-1) ** len(chosen)
    regions = cvm.RegionGraph.from_clusters(sets).regions
    assert len(regions) == len(expected)
    assert {region.variables: region.counting_number for region in regions} == expected


@given(families)
def test_constraints_imply_every_containment_and_none_is_redundant(sets):
    graph = cvm.RegionGraph.from_clusters(sets)
    pairs = itertools.permutations(graph.regions, 2)
    within = nx.DiGraph((a, b) for a, b in pairs if b.variables < a.variables)
    assert set(graph.to_networkx().edges) == set(nx.transitive_reduction(within).edges)


def test_the_order_does_not_depend_on_the_hash_seed():
    script = (
        "import cvmgraph as c; sets = {frozenset(s) for s in ('abc', 'bcd', 'cde', 'ae', ('a', 1))}"
        "; g = c.RegionGraph.from_clusters(sets); print(g.regions, g.constraints)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_a_hub_has_the_bethe_number():
    graph = cvm.RegionGraph.from_clusters(nx.star_graph(5000).edges)
    assert graph.regions[-1] == cvm.Region({0}, -4999)
    assert repr(graph) == "<RegionGraph: 5001 regions of up to 2 variables, 5000 constraints>"


def test_explicit_regions_may_share_their_variables():
    first, second = (cvm.Region({1, 2}, 1, role=role) for role in "ab")
    singles = [cvm.Region({1}, -1), cvm.Region({2}, -1)]
    links = [cvm.Constraint(outer, inner) for outer in (first, second) for inner in singles]
    assert cvm.RegionGraph([first, second, *singles], links).to_networkx().size() == 4
    with pytest.raises(cvm.Error, match=r"factor on \{1, 2\} is counted 2 times"):
        cvm.RegionGraph([first, second, *singles], links, factors=[{1, 2}])
    without = cvm.Region({1, 2}, 1, factors=())
    assert cvm.RegionGraph([first, without, *singles]).regions_holding({1, 2}) == [first]


A, B = cvm.Region({1, 2}, 1), cvm.Region({3}, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cvm.RegionGraph([A, cvm.Region({2, 3}, 1)]), "variable 2 is counted 2 .*overlap"),
        (lambda: cvm.RegionGraph.from_clusters([{1}, {2}], factors=[{1, 2}]), "no region holds"),
        (lambda: cvm.RegionGraph([A, B], [cvm.Constraint(A, B)]), "does not lie within"),
        (lambda: cvm.RegionGraph([A], [cvm.Constraint(A, B)]), "add it to the regions"),
        (lambda: cvm.RegionGraph([{1, 2}]), "from_clusters"),
        (lambda: cvm.RegionGraph.from_clusters([1, 2]), "list of sets"),
        (lambda: cvm.RegionGraph.from_clusters(["ab"]), "list of sets"),
        (lambda: cvm.Region({1}, "1"), "finite number"),
        (lambda: cvm.Region({1}, float("nan")), "finite number"),
        (lambda: cvm.short_loops(nx.path_graph(3), length=2), "at least 3"),
        (lambda: cvm.plaquettes([(0, 1)]), "networkx graph"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cvm.Error, match=message):
        build()


@given(st.integers(0, 1000), st.integers(3, 6))
def test_short_loops_are_the_cycles_of_networkx(seed, length):
    graph = nx.gnp_random_graph(8, 0.3, seed=seed, directed=True)
    expected = set(map(frozenset, nx.simple_cycles(graph.to_undirected(), length)))
    found = cvm.short_loops(graph, length=length)
    assert len(found) == len(expected)
    assert set(found) == expected
    assert cvm.short_loops(cvm.KineticIsing(graph, beta=1)._network, length=length) == found


@given(st.integers(0, 1000))
def test_plaquettes_are_the_shortest_loops_through_each_edge(seed):
    graph, expected = nx.gnm_random_graph(14, 18, seed=seed), set()
    for edge in graph.edges:
        rest = nx.restricted_view(graph, [], [edge])
        if nx.has_path(rest, *edge):
            expected |= {frozenset(p) for p in nx.all_shortest_paths(rest, *edge) if len(p) <= 6}
    assert set(cvm.plaquettes(graph)) == expected


@pytest.mark.parametrize(
    ("lattice", "sizes"),
    [
        (nx.grid_2d_graph(4, 5), [4] * 12),
        (nx.grid_2d_graph(5, 5, periodic=True), [4] * 25),
        (nx.grid_graph([2, 2, 2]), [4] * 6),
        (nx.triangular_lattice_graph(3, 4), [3] * 12),
        (nx.hexagonal_lattice_graph(2, 3), [6] * 6),
        (nx.path_graph(5), []),
    ],
)
def test_plaquettes_are_the_faces(lattice, sizes):
    assert [len(face) for face in cvm.plaquettes(lattice)] == sizes
