"""Options that choose a model and its numbers."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs

import cvmgraph as cvm
from cvmgraph._cli.networks import FILE_OPTIONS, InfiniteGraph, NetworkFile, read_network_options
from cvmgraph._cli.options import (
    Options,
    Parser,
    UsageError,
    add_switch,
    flag,
    number,
    setting,
    whole,
)
from cvmgraph._cli.transitions import compartments, states_of, transition
from cvmgraph._support.errors import InvalidValueError


@attrs.frozen
class _Kind:
    make: Callable[..., cvm.Model]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_SPIN_SETTINGS = ("coupling", "field", "keep")
_OPINION_SETTINGS = ("weight", "noise", "keep")
_OUTSIDE = ("spontaneous",)
_MODELS = {
    "ising": _Kind(cvm.KineticIsing, ("beta",), _SPIN_SETTINGS),
    "potts": _Kind(cvm.KineticPotts, ("states", "beta"), _SPIN_SETTINGS),
    "si": _Kind(functools.partial(cvm.SIS, recovery=0.0), ("infection",), _OUTSIDE),
    "sis": _Kind(cvm.SIS, ("infection", "recovery"), _OUTSIDE),
    "sir": _Kind(cvm.SIR, ("infection", "recovery"), _OUTSIDE),
    "sirs": _Kind(cvm.SIRS, ("infection", "recovery", "waning"), _OUTSIDE),
    "seir": _Kind(cvm.SEIR, ("infection", "onset", "recovery"), _OUTSIDE),
    "compartments": _Kind(compartments, ("transition",)),
    "voter": _Kind(cvm.Voter, (), ("states", *_OPINION_SETTINGS)),
    "majority": _Kind(cvm.Majority, (), ("states", *_OPINION_SETTINGS)),
    "threshold": _Kind(cvm.Threshold, ("count",), _OPINION_SETTINGS),
}
_GRAPH = ("size", "mean_degree", "seed")
_ENSEMBLES = {
    "ferromagnet": _Kind(cvm.ensembles.ferromagnet, ("temperature",), _GRAPH),
    "asymmetric-ferromagnet": _Kind(cvm.ensembles.asymmetric_ferromagnet, ("temperature",), _GRAPH),
    "random-field": _Kind(cvm.ensembles.random_field, ("temperature",), (*_GRAPH, "field")),
    "spin-glass": _Kind(cvm.ensembles.spin_glass, ("temperature",), (*_GRAPH, "couplings")),
}
_RECIPROCAL = {"beta": "temperature", "temperature": "beta"}
_ALTERNATIVES = {**_RECIPROCAL, "count": "share"}
# What a sweep or a search can vary.
NUMBERS = (
    *("temperature", "beta", *_SPIN_SETTINGS, "infection", "onset", "recovery", "waning"),
    *("spontaneous", "weight", "noise", "count", "share"),
)
MODEL_OPTIONS = (*NUMBERS, "states", "transition", "size", "mean_degree", "couplings")


def add_model_options(parser: Parser, *, seed: str = "picks an ensemble's instance") -> None:
    group = parser.add_argument_group(
        "model", "A file's weights count only if you ask, as in --coupling weight."
    )
    add, heat = group.add_argument, group.add_mutually_exclusive_group()
    add("--model", type=str.lower, choices=list(_MODELS), help="the dynamics")
    heat.add_argument("--beta", type=number, metavar="B", help="inverse temperature, up to inf")
    heat.add_argument("--temperature", type=number, metavar="T", help="instead of --beta; may be 0")
    add("--coupling", type=setting, metavar="J", help="a number, or weight (default: 1)")
    add("--field", type=setting, metavar="H", help="default: 0; for potts, one a state: 0.1,0,0")
    add("--keep", type=number, metavar="P", help="the chance that a node skips a step")
    add("--states", type=whole(2), metavar="Q", help="how many, in potts, voter and majority")
    add("--infection", type=setting, metavar="P", help="chance per step and contact, or weight")
    add("--onset", type=number, metavar="P", help="chance per step to turn infectious, in seir")
    add("--recovery", type=number, metavar="P", help="chance per step")
    add("--waning", type=number, metavar="P", help="chance per step to lose immunity, in sirs")
    add("--spontaneous", type=number, metavar="P", help="chance per step of infection from outside")
    add(
        "--transition",
        type=transition,
        nargs="+",
        action="extend",
        metavar="TEXT",
        help="of compartments, such as 'S -> I by I: 0.3' 'I -> S: 0.1'",
    )
    add("--weight", type=setting, metavar="W", help="of a neighbour's opinion: a number, or weight")
    add("--noise", type=number, metavar="P", help="the chance to take an opinion at random")
    add("--count", type=number, metavar="K", help="how many neighbours turn a threshold node on")
    add("--share", type=number, metavar="P", help="instead of --count, the share of the neighbours")
    add_switch(group, "--continuous", "time is continuous, and chances per step are rates")

    add = parser.add_argument_group(
        "ensemble", "A random Ising model of the paper, instead of a network and --model."
    ).add_argument
    add("--ensemble", choices=list(_ENSEMBLES), metavar="NAME", help=", ".join(_ENSEMBLES))
    add("--size", type=whole(2), metavar="N", help="the number of nodes (default: 1000)")
    add("--mean-degree", type=number, metavar="C", help="default: 3")
    add("--couplings", choices=["bimodal", "gaussian"], help="of spin-glass (default: bimodal)")
    if seed:
        add("--seed", type=whole(0), metavar="S", help=f"{seed} (default: 0)")


@attrs.frozen
class Recipe:
    """A model as it was typed. Nothing is read or drawn until `build`."""

    name: str
    kind: _Kind
    network: NetworkFile | InfiniteGraph | None  # an ensemble draws its own
    settings: Mapping[str, Any]
    continuous: bool

    @property
    def files(self) -> list[str]:
        return [self.network.path] if isinstance(self.network, NetworkFile) else []

    @property
    def has_values(self) -> bool:
        """Whether the states stand for numbers, which have means and correlations."""
        if self.name == "compartments":
            return "I" in states_of(self.settings["transition"])
        return self.name != "potts"

    def load(self) -> Any:
        """The graph, or None for an ensemble."""
        return None if self.network is None else self.network.load()

    def build(self, graph: Any, **changes: Any) -> cvm.Model:
        """The model on `graph`, which comes from `load`."""
        settings = {**self.settings, **changes}
        for name, other in _RECIPROCAL.items():
            if name in settings and other in self.kind.required:
                settings[other] = _reciprocal(name, settings.pop(name))
        if self.network is None:
            model: Any = self.kind.make(**{"seed": 0, **settings})
            return model.replace(continuous=True) if self.continuous else model  # type: ignore[no-any-return]
        return self.kind.make(graph, **settings, continuous=self.continuous)

    def family(self, graph: Any, **first: Any) -> Callable[..., cvm.Model]:
        """A function from changes of `first` to models, which share a plan where they can."""
        model = self.build(graph, **first)
        return functools.partial(self.build, None if graph is None else model, **first)


def read_model_options(options: Options, *, varied: Collection[str] = ()) -> Recipe:
    """`varied` names the settings that the command supplies to `Recipe.build` itself."""
    network: NetworkFile | InfiniteGraph | None = None
    if "ensemble" in options:
        name = options.take("ensemble")
        kind, asker = _ENSEMBLES[name], f"--ensemble {name}"
        if "network" in options:
            raise UsageError(f"{asker} draws its own network; leave out {options.peek('network')}")
        if options.take("model", "ising") != "ising":
            raise UsageError(f"{asker} is an Ising model; leave out --model")
        name = "ising"
    else:
        network = read_network_options(options)
        if "model" not in options:
            raise UsageError(f"no model is named; add --model with one of {', '.join(_MODELS)}")
        name = options.take("model")
        kind, asker = _MODELS[name], f"--model {name}"

    spellings = {each: [each] for each in (*kind.required, *kind.optional)}
    for each in spellings.keys() & _ALTERNATIVES.keys():
        spellings[each].append(_ALTERNATIVES[each])
    allowed = [spelling for each in spellings.values() for spelling in each]
    for spelling in varied:
        if spelling not in allowed:
            raise UsageError(f"{asker} has no {spelling} to vary; it has {', '.join(allowed)}")
    settings = options.take_given(*allowed)
    options.refuse_untaken(f"with {asker}", *MODEL_OPTIONS, *FILE_OPTIONS)
    for each, names in spellings.items():
        sources = [flag(n) for n in names if n in settings] + [n for n in names if n in varied]
        if sum(n in settings for n in names) > 1:
            raise UsageError(f"{asker} takes {' or '.join(map(flag, names))}; leave one out")
        if len(sources) > 1:
            raise UsageError(f"{sources[0]} has no effect while {sources[1]} varies; leave it out")
        if not sources and each in kind.required:
            raise UsageError(f"{asker} needs {' or '.join(map(flag, names))}; add it")
    _check_lists(name, settings)
    return Recipe(name, kind, network, settings, options.take("continuous", "times" in options))


def _check_lists(model: str, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if (model, name) == ("potts", "field"):
            if value != 0 and not (
                isinstance(value, list) and len(value) == settings.get("states")
            ):
                raise UsageError("for potts, give --field one number for each state, as in 0.1,0,0")
        elif isinstance(value, list) and name != "transition":
            raise UsageError(f"give {flag(name)} one number; the decimal mark is a point")


def _reciprocal(name: str, value: float) -> float:
    if not value >= 0:
        raise InvalidValueError(f"{name} is {value}; give a number of at least 0")
    return 1 / value if value else math.inf
