"""Draws the README's picture: python benchmarks/overview.py"""

import os
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx

import cvmgraph as cvm

ROOT = Path(__file__).resolve().parents[1]
RUN = {"steps": 40, "initial": 1.0}

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    outbreak = runpy.run_path(str(ROOT / "examples" / "outbreak.py"))
    os.chdir(ROOT)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
torus = cvm.KineticIsing(nx.grid_2d_graph(100, 100, periodic=True), temperature=2.6)
truth = cvm.simulate(torus, runs=256, seed=0, record=cvm.Record(nodes=()), **RUN)
left.plot(truth.times, truth.global_magnetization, "k.", label="Monte Carlo", zorder=3)
lattice = cvm.KineticIsing(cvm.infinite_lattice("square"), temperature=2.6)
for approximation in cvm.star(), cvm.diamond(), cvm.loops(4):
    run = cvm.evolve(lattice, approximation, **RUN)
    left.plot(run.times, run.global_magnetization, label=approximation.name)
left.set(xlabel="t", ylabel="magnetization", title="Spins on the square lattice, T = 2.6")
left.legend(frameon=False)
cvm.plot(outbreak["run"], network=outbreak["model"], time=10, state="I", ax=right)
right.set_title("Who is infected, given 120 noisy tests")
figure.savefig(ROOT / "docs" / "figures" / "overview.png", dpi=100)
