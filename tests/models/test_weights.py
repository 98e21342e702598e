"""Weights that change from step to step, and weights of 0."""

import pickle

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm


def meetings(**attributes):
    graph = nx.Graph(timed=True)
    graph.add_edge("a", "b", active_steps=(1, 3), **attributes)
    graph.add_edge("c", "d", active_steps=(2,), **dict.fromkeys({"p", "weight"} & {*attributes}, 1))
    return graph


def chance_of_b(graph, infection, solve=cvm.exact):
    model = pickle.loads(pickle.dumps(cvm.SIS(graph, infection=infection, recovery=0)))
    return solve(model, steps=3, initial={"a": "I"}).probability("I")[:, 1]


def named_p(time):
    return "p"


@pytest.mark.parametrize(
    ("attributes", "infection"),
    [
        ({"p": {1: 0.1, 3: 0.6}}, "p"),
        ({"p": {1: 0.1, 2: 0.9, 3: 0.6}}, named_p),
        ({"weight": 0.7, "weight_by_step": {1: 0.1, 3: 0.6}}, "weight"),
    ],
)
def test_each_step_has_its_own_number(attributes, infection):
    def pair(model, **run):
        return cvm.evolve(model, cvm.pair(), backend="numpy", **run)

    for solve in cvm.exact, pair:
        found = chance_of_b(meetings(**attributes), infection, solve)
        np.testing.assert_allclose(found, [0, 0.1, 0.1, 0.64], atol=1e-15)


def test_a_weight_that_the_user_changed_wins_with_a_word():
    graph = meetings(weight=0.5, weight_by_step={1: 0.1, 3: 0.6})
    with pytest.warns(cvm.Caution, match="no longer agrees"):
        np.testing.assert_allclose(chance_of_b(graph, "weight"), [0, 0.5, 0.5, 0.75])


@pytest.mark.parametrize(
    ("steps", "message"),
    [({1: 0.1}, "'a', 'b'.*lacks a number"), ({1: 0.1, 3: 2}, "in step 3 is 2.0")],
)
def test_bad_numbers_name_the_edge(steps, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.SIS(meetings(p=steps), infection="p", recovery=0)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_ties_of_weight_0_are_told_unless_the_weights_are_used(kind):
    graph = kind()
    graph.add_weighted_edges_from([(1, 2, 1), (1, 3, 0), (1, 4, 0), (2, 3, 0)])
    cvm.SIS(graph, infection="weight", recovery=0)
    with pytest.warns(cvm.Caution, match="weight 0"):
        cvm.KineticIsing(graph, beta=1)
    with pytest.warns(cvm.Caution, match=r"3 of the edges.*\(1, 3.*weight 0") as caught:
        cvm.SIS(graph, infection=0.5, recovery=0)
    _, drop, _, confirm, _ = str(caught[0].message).split("`")
    for remedy, share in (drop, 0.375), (confirm, 0.625):
        mended = graph.copy()
        exec(remedy, {"graph": mended})
        run = cvm.exact(cvm.SIS(mended, infection=0.5, recovery=0), steps=1, initial={1: "I"})
        assert run.share("I")[1] == pytest.approx(share)
