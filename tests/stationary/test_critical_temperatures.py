import math

import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._paper.cases import asymmetric_ferromagnet
from cvmgraph._paper.critical import critical_temperatures


def test_the_temperatures_of_an_instance_follow_from_its_branching():
    size, seed = 2000, 3
    found = {each.name: each for each in critical_temperatures(size=size, seed=seed)}
    degrees = cvm.ensembles.ferromagnet(temperature=1, size=size, seed=seed)._network.degrees
    branching = np.mean(degrees * (degrees - 1.0)) / degrees.mean()
    ordering, freezing = (1 / 3 / math.atanh(branching**-power) for power in (1, 0.5))
    assert found["ferromagnet"].measured == pytest.approx(ordering, rel=0.02)
    assert found["spin glass"].measured == pytest.approx(freezing, rel=0.05)
    assert found["random field"].measured == pytest.approx(0.78, rel=0.1)

    assert found["asymmetric ferromagnet"].measured == pytest.approx(1.7, rel=0.05)

    def sampled(ratio):
        temperature = ratio * found["asymmetric ferromagnet"].measured
        model = asymmetric_ferromagnet(temperature=temperature, size=size, seed=seed)
        return cvm.simulate(model, steps=150, initial=1, runs=64, seed=1).global_magnetization[-1]

    assert sampled(0.85) > 0.25
    assert abs(sampled(1.15)) < 0.05
