"""A user's script. `.ci/check-install` runs it, and `mypy --strict` on it, against an install."""

import sys
from collections.abc import Hashable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import cvmgraph as cvm


def last_magnetization(run: cvm.Trajectory) -> float:
    return float(run.magnetization[-1].mean())


def marginals(model: cvm.Model, approximation: cvm.Approximation) -> NDArray[np.float64]:
    # Strict mode refuses to return Any, so this fails if the package's types are not found.
    return cvm.evolve(model, approximation, steps=10, initial=1.0, backend="numpy").marginals


def spins() -> None:
    model = cvm.ensembles.ferromagnet(temperature=0.5, size=1000, mean_degree=3, seed=0)
    mine = cvm.Approximation(cvm.NodeCluster(centre=(0, 2), neighbours=(1,)))
    explanation: cvm.Explanation = cvm.explain(model, mine)
    assert "counting" in str(explanation)

    run = cvm.evolve(model, cvm.diamond(), steps=10, initial=1, correlations=True, backend="numba")
    assert np.allclose(run.marginals, marginals(model, mine), atol=1e-12, rtol=0)
    assert run.correlation(0, 0, lag=2).shape == (11,)
    sampled = cvm.simulate(model, steps=10, initial=1.0, runs=2000, seed=0)
    assert abs(last_magnetization(run) - last_magnetization(sampled)) < 0.005

    engine = cvm.Engine(model, mine)
    state: cvm.State = engine.init(1.0)
    for _ in range(10):
        state, _info = engine.step(state)
    assert np.allclose(state.marginals, run.marginals[-1], atol=1e-12, rtol=0)
    assert cvm.stationary(model, cvm.star(), initial=1.0).converged


def epidemic() -> None:
    Path("contacts.csv").write_text("source,target\nAda,Bo\nBo,Cy\nBo,Di\n", encoding="utf-8")
    model = cvm.SIR(cvm.read_network("contacts.csv"), infection=0.3, recovery=0.2)
    initial: dict[Hashable, str] = {"Ada": "I"}
    run = cvm.evolve(model, cvm.pair(), steps=5, initial=initial)
    assert np.allclose(run.marginals, cvm.exact(model, steps=5, initial=initial).marginals)


def loops() -> None:
    Path("square.csv").write_text("source,target\na,b\nb,c\nc,d\nd,a\n", encoding="utf-8")
    model = cvm.KineticIsing(cvm.read_network("square.csv"), beta=0.6)
    truth = cvm.exact(model, steps=8, initial=1.0)
    without, around = (
        cvm.evolve(model, each, steps=8, initial=1.0).delta_m(truth)[-1]
        for each in (cvm.diamond(), cvm.loops(4))
    )
    assert around < without / 2


def observations() -> None:
    model = cvm.SIR(cvm.read_network("contacts.csv"), infection=0.3, recovery=0.0)
    seen, start = [("Bo", 1, "I"), ("Cy", 2, "S")], [0.9, 0.1, 0.0]
    found: cvm.Posterior = cvm.posterior(
        model, cvm.pair(), steps=3, initial=start, observations=seen
    )
    truth = cvm.exact(model, steps=3, initial=start, observations=seen)
    assert np.allclose(found.marginals, truth.marginals, atol=1e-5)
    assert found.sources()[0][0] == "Bo"


def fitting() -> None:
    model = cvm.SIR(cvm.read_network("contacts.csv"), infection=0.5, recovery=0.2)
    runs = [[("Bo", 1, seen)] for seen in "ISSS"]
    fitted: cvm.Fit = cvm.fit(model, ["infection"], runs, steps=1, initial={"Ada": "I"})
    assert abs(fitted.values["infection"] - 0.25) < 1e-6


def equilibrium() -> None:
    Path("pair.uai").write_text("MARKOV 2 2 2 1 2 0 1 4 1 2 3 4\n", encoding="utf-8")
    result: cvm.Inference = cvm.infer(cvm.read_factor_graph("pair.uai"))
    assert np.allclose(result.marginal(0), [0.3, 0.7])
    assert np.isclose(result.log_z, np.log(10))


if __name__ == "__main__":
    assert Path(cvm.__file__).is_relative_to(sys.prefix), "this is not the installed package"
    assert Path(cvm.__file__).with_name("py.typed").is_file()
    spins()
    epidemic()
    loops()
    observations()
    fitting()
    equilibrium()
