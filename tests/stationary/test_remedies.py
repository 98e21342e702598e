"""What `critical_point` advises when it cannot start."""

import networkx as nx
import pytest

import cvmgraph as cvm


def test_the_parameters_of_a_rule_are_offered():
    def rule(node, own, neighbours, chance):
        return [1 - chance, chance]

    model = cvm.Dynamics(nx.path_graph(2), 2, rule, parameters={"chance": 0.1})
    with pytest.raises(cvm.Error, match=r"one of \['chance'\] as parameter="):
        cvm.critical_point(model, cvm.pair(), bracket=(0, 1))


def test_blocks_alone_on_a_lattice_are_said_to_lack_neighbours():
    model = cvm.KineticIsing(cvm.infinite_lattice("square"), beta=0.3)
    with pytest.raises(cvm.Error, match="lacks some of its neighbours at lag 1;"):
        cvm.critical_point(model, cvm.Approximation(cvm.BlockCluster(2, 2)), bracket=(0.3, 0.5))
