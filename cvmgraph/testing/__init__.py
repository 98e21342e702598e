"""Hypothesis strategies and checks, for property tests of your own approximations and models."""

from cvmgraph._support.optional import optional_module as _optional_module
from cvmgraph._support.publishing import publish as _publish

_optional_module("hypothesis", "testing")

from cvmgraph.testing._checks import (  # noqa: E402
    check_approximation,
    check_constraints,
    check_counting_numbers,
    check_normalization,
)
from cvmgraph.testing._strategies import (  # noqa: E402
    approximations,
    clusters,
    epidemic_models,
    graphs,
    ising_models,
    models,
    patterns,
    region_graphs,
    starts,
    trees,
)

__all__ = [
    "approximations",
    "check_approximation",
    "check_constraints",
    "check_counting_numbers",
    "check_normalization",
    "clusters",
    "epidemic_models",
    "graphs",
    "ising_models",
    "models",
    "patterns",
    "region_graphs",
    "starts",
    "trees",
]

_publish(globals())
