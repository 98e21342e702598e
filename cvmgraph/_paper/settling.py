"""The paper's claims about long times."""

import numpy as np

import cvmgraph as cvm
from cvmgraph._paper import cases
from cvmgraph._paper.cases import MEAN_DEGREE, STEPS
from cvmgraph._paper.critical import critical_temperatures
from cvmgraph._paper.verdicts import Claim, Measured

_LONG = 3000
_SAME = 1e-6
_LARGER = 20  # critical points shift on small graphs, and need no Monte Carlo
_NEAR = 0.03  # the precision of the paper's "about 1.7"


def fixed_point_claim(*, size: int, seed: int, threads: int | None) -> Claim:
    gaps = {}
    for case in cases.FERROMAGNET, cases.RANDOM_FIELD:
        model, last = case.model(size=size, seed=seed), cvm.Record(times=[-1])
        run = cvm.evolve(model, cvm.diamond(), steps=_LONG, initial=1, record=last, threads=threads)
        beliefs = cvm.infer(cvm.FactorGraph.from_ising(model), initial=[0, 1], tolerance=1e-12)
        gaps[case] = Measured(np.abs(run.magnetization[-1] - beliefs.magnetization).max())
    return Claim(
        "With symmetric couplings the diamond settles on BP's fixed point",
        f"no m_i differs by {_SAME:g} after {_LONG:,} steps, both from all spins up",
        "; ".join(f"{case.title}: {gap}" for case, gap in gaps.items()),
        max(gaps.values()).below(_SAME),
    )


def printed_couplings_claim(*, size: int, seed: int, threads: int | None) -> Claim:
    temperature = cases.ASYMMETRIC.temperature
    model = cvm.ensembles.asymmetric_ferromagnet(
        temperature=temperature,
        size=size,
        seed=seed,
        strong=1 / MEAN_DEGREE,
        weak=1 / (4 * MEAN_DEGREE),
    )
    run = cvm.simulate(model, steps=STEPS, initial=1, runs=1000, seed=seed, threads=threads)
    left = Measured(run.global_magnetization[-1], 3 * run.standard_errors.global_magnetization[-1])
    return Claim(
        f"With the printed couplings 1/c and 1/4c the asymmetric model orders at T = {temperature}",
        f"Monte Carlo's m({STEPS}) > 0.1 in 1,000 runs",
        f"{left}; all other rows use 4/c and 1/c",
        left.above(0.1),
    )


def critical_claims(*, size: int, seed: int, threads: int | None, progress: bool) -> list[Claim]:
    size *= _LARGER
    test = f"the diamond's is within {_NEAR:.0%} on {size:,} spins"
    try:
        found = critical_temperatures(size=size, seed=seed, threads=threads, progress=progress)
    except cvm.Error as error:  # a small instance may have no transition where it is sought
        return [Claim("The four critical temperatures", test, str(error), "undecided")]
    return [
        Claim(
            f"The critical temperature of the {each.name} is {each.paper:g}",
            test,
            f"{each.measured:.3f}, where {each.method}",
            Measured(abs(each.measured / each.paper - 1)).below(_NEAR),
        )
        for each in found
    ]
