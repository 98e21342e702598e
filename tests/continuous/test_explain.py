import networkx as nx
import pytest

import cvmgraph as cvm

MODEL = cvm.SIS(nx.house_graph(), infection=1.5, recovery=1, continuous=True)
EDGE = (
    "dP(s_i, s_j)/dt = "
    "sum_{s_i'} [R_i(s_i | s_i', s_j) P(s_i', s_j) - R_i(s_i' | s_i, s_j) P(s_i, s_j)] + "
    "sum_{s_j'} [R_j(s_j | s_i, s_j') P(s_i, s_j') - R_j(s_j' | s_i, s_j) P(s_i, s_j)]"
)


@pytest.mark.parametrize(
    ("approximation", "shown", "absent"),
    [
        (cvm.star(), ["dP(s_i)/dt", "P(s_i, s_j) = P(s_j) P(s_i)\n"], [EDGE, "runs as"]),
        (cvm.pair(), [EDGE, "= P(s_i) prod_{j in N(i)} P(s_j | s_i)\n"], ["runs as"]),
        (cvm.diamond(), [EDGE, "diamond runs as pair()"], []),
        (cvm.depth(3), ["depth(3) runs as depth(2)", "[W_i(s_i | s_i', s_N(i)) P("], []),
        (cvm.loops(4), ["loops(4) runs as NodeCluster", "dP(s_1, s_2, s_3, s_4)/dt"], []),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_it_shows_the_equations_and_what_the_clusters_become(approximation, shown, absent):
    explanation = cvm.explain(MODEL, approximation)
    assert [text for text in shown if text not in str(explanation)] == []
    assert [text for text in absent if text in str(explanation)] == []
    assert r"\frac{dP(s_{i})}{dt}" in explanation.latex()
