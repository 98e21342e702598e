"""Cluster variational approximations for stochastic dynamics on networks."""

from cvmgraph import ensembles
from cvmgraph._approximations import depth, diamond, dmp, history, loop_clusters, loops, pair, star
from cvmgraph._backends.interface import Backend
from cvmgraph._backends.numpy_backend import NumpyBackend
from cvmgraph._factors.graph import FactorGraph
from cvmgraph._factors.graph_tables import Factor
from cvmgraph._factors.markov import Model
from cvmgraph._files.factor_graphs import read_factor_graph
from cvmgraph._files.networks import read_network
from cvmgraph._files.observations import read_observations
from cvmgraph._jobs.equilibrium.infer import infer, junction_tree
from cvmgraph._jobs.equilibrium.inference import Inference
from cvmgraph._jobs.equilibrium.most_probable import JointState, most_probable
from cvmgraph._jobs.evolving.engine import Engine, State, StepInfo, evolve
from cvmgraph._jobs.evolving.functional import path_functional
from cvmgraph._jobs.explaining.explain import explain
from cvmgraph._jobs.explaining.explanation import Explanation
from cvmgraph._jobs.fitting.fit import fit
from cvmgraph._jobs.fitting.result import Fit
from cvmgraph._jobs.gradients.gradient import gradient
from cvmgraph._jobs.gradients.result import Gradient
from cvmgraph._jobs.posteriors.observations import Diagnosis
from cvmgraph._jobs.posteriors.posterior import posterior
from cvmgraph._jobs.stationary.critical import critical_point, stability
from cvmgraph._jobs.stationary.solving import stationary
from cvmgraph._jobs.stationary.stability import CriticalPoint, Stability
from cvmgraph._jobs.stationary.stationary import Stationary
from cvmgraph._jobs.sweeps.results import Sweep
from cvmgraph._jobs.sweeps.sweep import sweep
from cvmgraph._jobs.truth.compare import compare
from cvmgraph._jobs.truth.comparison import Comparison
from cvmgraph._jobs.truth.exact import exact
from cvmgraph._jobs.truth.simulate import simulate
from cvmgraph._models.compartments import Compartments
from cvmgraph._models.counts import NeighbourCounts
from cvmgraph._models.dynamics import Dynamics
from cvmgraph._models.epidemics import SEIR, SIR, SIRS, SIS
from cvmgraph._models.infinite import infinite_biregular, infinite_lattice, infinite_regular
from cvmgraph._models.ising import KineticIsing
from cvmgraph._models.majority import Majority, Threshold
from cvmgraph._models.potts import KineticPotts
from cvmgraph._models.sum_of_products import SumOfProducts
from cvmgraph._models.transitions import Transition
from cvmgraph._models.voter import Voter
from cvmgraph._models.weighted_sum import WeightedSum
from cvmgraph._plots.plot import plot
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.cavity import Cavity
from cvmgraph._regions.clusters import Cluster, EdgeCluster, NodeCluster
from cvmgraph._regions.graph import Constraint, Region, RegionGraph
from cvmgraph._regions.loops import plaquettes, short_loops
from cvmgraph._regions.patterns import BallCluster, BlockCluster, CliqueCluster, LoopCluster
from cvmgraph._support.errors import Caution, Error
from cvmgraph._support.publishing import publish as _publish
from cvmgraph._support.version import VERSION as __version__
from cvmgraph._trajectories.loading import load
from cvmgraph._trajectories.posterior import Posterior
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.trajectory import Trajectory

__all__ = [
    "SEIR",
    "SIR",
    "SIRS",
    "SIS",
    "Approximation",
    "Backend",
    "BallCluster",
    "BlockCluster",
    "Caution",
    "Cavity",
    "CliqueCluster",
    "Cluster",
    "Comparison",
    "Compartments",
    "Constraint",
    "CriticalPoint",
    "Diagnosis",
    "Dynamics",
    "EdgeCluster",
    "Engine",
    "Error",
    "Explanation",
    "Factor",
    "FactorGraph",
    "Fit",
    "Gradient",
    "Inference",
    "JointState",
    "KineticIsing",
    "KineticPotts",
    "LoopCluster",
    "Majority",
    "Model",
    "NeighbourCounts",
    "NodeCluster",
    "NumpyBackend",
    "Posterior",
    "Record",
    "Region",
    "RegionGraph",
    "Stability",
    "State",
    "Stationary",
    "StepInfo",
    "SumOfProducts",
    "Sweep",
    "Threshold",
    "Trajectory",
    "Transition",
    "Voter",
    "WeightedSum",
    "__version__",
    "compare",
    "critical_point",
    "depth",
    "diamond",
    "dmp",
    "ensembles",
    "evolve",
    "exact",
    "explain",
    "fit",
    "gradient",
    "history",
    "infer",
    "infinite_biregular",
    "infinite_lattice",
    "infinite_regular",
    "junction_tree",
    "load",
    "loop_clusters",
    "loops",
    "most_probable",
    "pair",
    "path_functional",
    "plaquettes",
    "plot",
    "posterior",
    "read_factor_graph",
    "read_network",
    "read_observations",
    "short_loops",
    "simulate",
    "stability",
    "star",
    "stationary",
    "sweep",
]

_publish(globals())
