"""Which fixed point, and which parameter, are taken when the user names none."""

import pickle

import pytest

import cvmgraph as cvm
from cvmgraph._cli.main import main

TREE = cvm.infinite_regular(4)
NUMPY = {"backend": "numpy"}


def typed(states, infection, recovery=0.2):
    """SIS, or SIR if there is a state "R"."""

    def rule(node, own, neighbours):
        caught = 1 - (1 - infection) ** sum(state == "I" for state in neighbours.values())
        healed = "R" if "R" in states else "S"
        return {
            "S": {"S": 1 - caught, "I": caught},
            "I": {"I": 1 - recovery, healed: recovery},
            "R": {"R": 1},
        }[own]

    return cvm.Dynamics(TREE, list(states), rule, homogeneous=True)


def test_stability_says_which_fixed_point_it_took_and_names_the_other():
    with pytest.warns(cvm.Caution, match=r"shares \{'S': 0\.318.*initial='S'"):
        endemic = cvm.stability(typed("SI", 0.2), cvm.pair(), **NUMPY)
    assert endemic.stable
    assert "'I': 0.682" in repr(pickle.loads(pickle.dumps(endemic)))
    healthy = cvm.stability(typed("SI", 0.2), cvm.pair(), initial="S", **NUMPY)
    assert not healthy.stable
    assert "every node in state 'S'" in repr(healthy)


def test_no_warning_where_the_default_is_the_absorbing_state_or_a_symmetry_holds_it():
    def majority(node, own, neighbours):
        up = [0, 0.1, 0.5, 0.9, 1][sum(neighbours.values())]
        return [1 - up, up]

    assert cvm.stability(typed("SI", 0.01), cvm.pair(), **NUMPY).stable
    assert not cvm.stability(cvm.Dynamics(TREE, 2, majority), cvm.star(), **NUMPY).stable


# For SIR, three times the transmissibility b / (b + r - b r) is 1.
@pytest.mark.parametrize(
    ("states", "threshold"), [("SI", 0.0642857), ("IS", 0.0642857), ("RIS", 1 / 11)]
)
def test_the_threshold_of_a_typed_epidemic_is_found(states, threshold):
    with pytest.warns(cvm.Caution, match="initial='S'"):
        point = cvm.critical_point(
            lambda b: typed(states, b), cvm.pair(), bracket=(0.01, 0.5), **NUMPY
        )
    assert point.value == pytest.approx(threshold, abs=1e-7)
    assert "every node in state 'S'" in repr(point)


def test_a_start_that_was_given_is_kept_and_the_refusal_points_to_the_other():
    with pytest.raises(cvm.Error, match=r"shares \{'S'.*try initial='S'"):
        cvm.critical_point(
            lambda b: typed("SI", b), cvm.pair(), bracket=(0.01, 0.5), initial="I", **NUMPY
        )
    with pytest.raises(cvm.Error, match="function from a number"):
        cvm.critical_point(typed("SI", 0.2), cvm.pair(), bracket=(0, 1))


def test_an_epidemic_varies_its_infection_by_default(capsys):
    model = cvm.SIS(TREE, infection=0.2, recovery=0.2)
    point = cvm.critical_point(model, cvm.pair(), bracket=(0, 0.5), **NUMPY)
    assert (point.parameter, point.value) == ("infection", pytest.approx(0.0642857, abs=1e-7))
    with pytest.raises(cvm.Error, match="no setting 'beta'"):
        cvm.critical_point(model, cvm.pair(), bracket=(0, 0.5), parameter="beta")
    line = "critical infinite:4 --model sis --recovery 0.2 --method pair --bracket 0 0.5"
    assert main(line.split()) == 0
    assert "critical infection = 0.0642857" in capsys.readouterr().out
