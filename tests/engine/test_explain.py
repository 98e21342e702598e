import tracemalloc

import networkx as nx
import pytest

import cvmgraph as cvm

GRAPH = nx.lollipop_graph(3, 3)
SPINS = cvm.KineticIsing(GRAPH, beta=1)
EPIDEMIC = cvm.SIS(GRAPH, infection=0.3, recovery=0.2)


def test_the_star_reads_as_in_the_paper():
    text = str(cvm.explain(SPINS, cvm.star()))
    assert "P(s_i[t], s_N(i)[t-1]) = W_i(s_i[t] | s_N(i)[t-1]) prod_{j in N(i)} P(s_j[t-1])" in text
    assert "{s_i[t]}:  c = -d_i" in text
    assert r"P(s_j[t-1]) = sum_{s_i[t], s_N(i)\j[t-1]} P(s_i[t], s_N(i)[t-1])" in text


def test_the_diamond_reads_as_in_the_paper():
    latex = cvm.explain(SPINS, cvm.diamond()).latex().replace(r" \,", "")
    left = r"P(s_{i}^{t}, s_{\partial i}^{t-1}, s_{i}^{t-2}) = "
    left += r"W_{i}(s_{i}^{t} \mid s_{\partial i}^{t-1}) "
    each = r" \prod_{j \in \partial i} "
    assert left + "P(s_{i}^{t-2})" + each + r"P(s_{j}^{t-1} \mid s_{i}^{t-2})" in latex
    assert left + "P(s_{i}^{t-2})^{1 - d_i}" + each + "P(s_{j}^{t-1}, s_{i}^{t-2})" in latex
    assert r"\{s_{i}^{t}, s_{j}^{t-1}\}: \quad c = -1" in latex
    assert r"\{s_{i}^{t}\}: \quad c = d_i - 1" in latex


@pytest.mark.parametrize(
    ("model", "approximation", "words"),
    [
        (SPINS, cvm.dmp(), "P_j->i(s_j[t] | s_i[t-1], s_j[t-1])"),
        (SPINS, cvm.depth(3), "prod_{j in N(i)} P(s_j[t-1] | s_i[t-2], s_j[t-3])"),
        (EPIDEMIC, cvm.diamond(), "sum_{s_i[t-2]} P(s_i[t-1], s_i[t-2]) prod"),
        (EPIDEMIC, cvm.Approximation(cvm.NodeCluster((0, 1, 2), (1,))), "no junction tree"),
        (
            EPIDEMIC,
            cvm.Approximation(*cvm.pair().with_own_state, *cvm.loop_clusters(GRAPH)),
            "Of size 6 with c = 1: 2.",
        ),
        (
            cvm.KineticIsing(nx.star_graph(50), beta=1),
            cvm.depth(3, memory=10**6),
            "falls back on depth(2)",
        ),
        (
            cvm.KineticIsing(nx.star_graph(50), beta=1),
            cvm.diamond(),
            "function of a sum at degree 50",
        ),
        (cvm.KineticIsing(nx.star_graph(99), beta=1), cvm.dmp(), "It cannot run here"),
    ],
)
def test_it_shows_what_would_run(model, approximation, words):
    explanation = cvm.explain(model, approximation)
    assert words in str(explanation)
    latex = explanation.latex()
    assert latex.count("{") == latex.count("}")
    assert len(cvm.plot(explanation).texts) >= len(explanation.region_graph.regions) > 0


def test_the_cost_comes_without_the_tables():
    model = cvm.KineticIsing(nx.star_graph(24), beta=1)
    tracemalloc.start()
    explanation = cvm.explain(model, cvm.depth(3))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert explanation.memory > 8 * 2**25 > 10 * peak
    assert explanation.operations > 2**25


def test_labels_stay_text():
    graph = nx.cycle_graph(["<b>$x$", r"50%_\a", "c"])
    explicit = cvm.Approximation(*cvm.star().clusters, *cvm.loop_clusters(graph), name="<i>&")
    explanation = cvm.explain(cvm.KineticIsing(graph, beta=1), explicit)
    assert "&lt;b&gt;$x$" in explanation._repr_html_()
    assert "<i>" not in explanation._repr_html_()
    assert r"\textless{}b\textgreater{}\$x\$" in explanation.latex()
    assert r"50\%\_\textbackslash{}" in explanation.latex()


def test_static_regions():
    graph = cvm.FactorGraph.from_ising(cvm.KineticIsing(nx.grid_2d_graph(3, 3), beta=0.3))
    regions = cvm.explain(graph, clusters=cvm.plaquettes(graph)).region_graph.regions
    assert sorted(region.counting_number for region in regions) == [-1] * 4 + [1] * 5
    with pytest.raises(cvm.Error, match="clusters="):
        cvm.explain(graph, cvm.star())
    with pytest.raises(cvm.Error, match="for a FactorGraph"):
        cvm.explain(SPINS, cvm.star(), clusters=[])
