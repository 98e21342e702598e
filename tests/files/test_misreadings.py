"""Files that are easily taken for something else. Each is read rightly, or the user is told."""

from datetime import timedelta

import numpy as np
import pytest

import cvmgraph as cvm


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def chances(graph, infection, seed, steps):
    model = cvm.SIS(graph, infection=infection, recovery=0)
    return cvm.exact(model, steps=steps, initial={seed: "I"}).probability("I")


@pytest.mark.parametrize("heading", ["weight", "p"])
def test_a_value_that_varies_acts_in_its_own_step(read, heading):
    graph = read(lines(f"time,i,j,{heading} / 1,a,b,0.1 / 2,a,b,0.6"), step_length=1)
    np.testing.assert_allclose(chances(graph, heading, "a", 2)[:, 1], [0, 0.1, 0.64])


def test_ties_of_weight_0(read):
    content = lines("1 2 1 / 1 3 0 / 1 4 0 / 2 3 0")
    with pytest.warns(cvm.Caution, match="weight 0"):
        chances(read(content), 0.5, 1, 1)
    assert chances(read(content, zeros="drop"), 0.5, 1, 1)[1].mean() == pytest.approx(0.375)
    assert chances(read(content, zeros="keep"), 0.5, 1, 1)[1].mean() == pytest.approx(0.625)


def test_a_column_that_denies_a_tie(read):
    content = lines("i,j,friends / a,b,TRUE / a,c,FALSE")
    assert read(content, warns=["'friends'.*--zeros drop"]).has_edge("a", "c")
    graph = read(content, zeros="drop")
    assert (list(graph), list(graph.edges)) == (["a", "b", "c"], [("a", "b")])


R_MATRIX = lines(
    '"","V1","V2","V3","V4" / "1",0,0.5,0,0.2 / "2",0.4,0,0.3,0.1 / "3",0,0.3,0,0.7 / '
    '"4",0.2,0.1,0.7,0'
)


def test_a_matrix_saved_by_r(read):
    graph = read(R_MATRIX)
    assert (len(graph), graph.number_of_edges(), graph.is_directed()) == (4, 10, True)
    assert graph.edges[2, 1] == {"weight": 0.4}


def test_a_mistyped_row_label_is_refused_by_name(read):
    with pytest.raises(cvm.Error, match="'Cyy' labels only a row"):
        read(lines(",Ann,Bo,Cy,Di / Ann,0,.5,0,0 / Bo,1,0,0,0 / Cyy,0,2,0,1 / Di,0,0,3,0"))
    with pytest.raises(cvm.Error, match="'33' labels only a row"):
        read(R_MATRIX.replace('"3"', '"33"'))


def test_a_two_mode_matrix(read):
    graph = read(lines(",U1,U2,U3,U4 / s1,1,1,0,0 / s2,0,1,1,0 / s3,0,0,1,1"))
    assert (len(graph), graph.number_of_edges(), graph.is_directed()) == (7, 6, False)
    assert set(graph["s2"]) == {"U2", "U3"}


def test_a_table_of_counts_under_a_corner_label(read, edges):
    content = lines("plant,bee1,bee2,bee3,bee4 / p1,3,0,0,12 / p2,0,5,1,0")
    counts = {("bee1", "p1"): 3, ("bee4", "p1"): 12, ("bee2", "p2"): 5, ("bee3", "p2"): 1}
    assert edges(read(content, warns=["two kinds of node.*--layout two-mode"])) == counts
    assert edges(read(content, layout="two-mode")) == counts
    with pytest.raises(cvm.Error, match="'bee1' labels only a column.*--layout two-mode"):
        read(content.removeprefix("plant"), layout="matrix")


@pytest.mark.parametrize(
    "content", ["3 2 / 2 / 1 3 / 2", "% weighted / 3 2 1 / 2 5 / 1 5 3 7 / 2 7"]
)
def test_metis_is_refused_by_name(read, content):
    with pytest.raises(cvm.Error, match="METIS.*--layout lists"):
        read(lines(content))


def test_the_header_and_the_index_of_pandas(read):
    assert list(read(lines("0,1 / Ann,Bo / Bo,Cy")).edges) == [("Ann", "Bo"), ("Bo", "Cy")]
    assert list(read(lines("0,1 / 0,1 / 1,2"), header=True).edges) == [(0, 1), (1, 2)]
    graph = read(lines(",0,1 / 0,5,2 / 1,2,3 / 2,3,1 / 3,3,4"))
    assert list(graph.edges) == [(5, 2), (2, 3), (3, 1), (3, 4)]


@pytest.mark.parametrize("marker", ["-1", "NA", "999"])
def test_a_marker_for_nobody(read, marker):
    content = lines(f"# timestamp,user_a,user_b,rssi / 0,1,{marker},0 / 300,2,{marker},0")
    content += "300,3,4,-80\n"
    assert len(read(content, step_length=300, warns=[f"--missing {marker}", "'rssi' is 0"])) == 5
    assert len(read(content, step_length=300, missing=(), zeros="keep")) == 5
    graph = read(content, step_length=300, missing=marker)
    assert (list(graph), list(graph.edges(data="active_steps"))) == ([1, 2, 3, 4], [(3, 4, (2,))])


def test_the_dates_of_a_spreadsheet(read):
    content = lines("date,person_a,person_b / 45352,Ann,Bo / 45353,Bo,Cy")
    for day in 86400, timedelta(days=1):
        read(content, step_length=day, warns=["spreadsheet's date counts days"])
    assert read(content, step_length=1).graph["steps"] == 2


def test_two_columns_of_times(read):
    content = lines("t,i,j,DateTime / 20,1,2,2024-03-01 09:00:20 / 80,2,3,2024-03-01 09:01:20")
    graph = read(content, step_length=20, warns=["only column 1 was read.*--columns"])
    assert graph.edges[2, 3]["active_steps"] == (4,)


@pytest.mark.parametrize(
    "content",
    [
        "1\tpp\t2 / 2\tpp\t3",
        "2 pd 1 3",
        "c tiny / p edge 3 2 / e 1 2 / e 2 3",
        '{"directed": false, "nodes": [{"id": 1}, {"id": 2}, {"id": 3}], "edges": '
        '[{"source": 1, "target": 2}, {"source": 2, "target": 3}]}',
        '{"nodes": [{"name": "1"}, {"name": "2"}, {"name": "3"}], "links": '
        '[{"source": 0, "target": 1}, {"source": 1, "target": 2}]}',
    ],
)
def test_sif_dimacs_and_json(read, edges, content):
    assert edges(read(lines(content))) == {(1, 2): None, (2, 3): None}


def test_nominations(read):
    content = lines("id,n1,n2 / 1,2,3 / 2,, / 3,1,")
    assert list(read(content, warns=["nominations"]).edges) == [(1, 2), (1, 3), (3, 1)]
    assert list(read(content, layout="lists").edges) == [(1, 2), (1, 3), (3, 1)]


def test_a_bayesian_network_is_refused_by_name(read, tmp_path):
    content = "network unknown {\n}\nvariable rain {\n  type discrete [ 2 ] { yes, no };\n}\n"
    with pytest.raises(cvm.Error, match="BIF"):
        read(content)
    (tmp_path / "rain").write_text(content)
    with pytest.raises(cvm.Error, match="BIF.*pgmpy"):
        cvm.read_factor_graph(tmp_path / "rain")


def test_opposite_arcs_with_times(read, edges):
    content = lines("1 2 5 1600000000 / 2 1 3 1600000100 / 2 3 1 1600000200")
    read(content, step_length=100, warns=["directed=True"])
    assert edges(read(content, step_length=100, directed=True)) == {(1, 2): 5, (2, 1): 3, (2, 3): 1}


def test_headings_in_a_comment_give_a_direction_as_any_others_do(read):
    for mark in "# ", "":
        assert read(lines(f"{mark}source, target / 0,1 / 1,2"), warns=["one way"]).is_directed()
