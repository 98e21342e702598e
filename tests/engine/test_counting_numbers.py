import re
from collections import Counter

import networkx as nx

import cvmgraph as cvm


def test_explained_literal_regions_are_those_of_the_unrolled_graph():
    graph = nx.house_graph()
    model = cvm.KineticIsing(graph, beta=1)
    approximation = cvm.Approximation(cvm.pair().with_own_state, cvm.loop_clusters(graph))
    explanation = cvm.explain(model, approximation)
    node = int(re.search(r"one variable of node (\d)", str(explanation))[1])
    unrolled = Counter(
        (len(region.variables), region.counting_number)
        for region in approximation.region_graph(model, 8).regions
        if (node, 4) in region.variables
    )
    lines = re.findall(r"size (\d+) with c = (-?\d+): (\d+)", str(explanation))
    assert {(int(size), int(number)): int(count) for size, number, count in lines} == unrolled
    drawn = explanation.region_graph.regions
    assert Counter((len(each.variables), each.counting_number) for each in drawn) == unrolled
    assert min(number for _, number in unrolled) < 0
