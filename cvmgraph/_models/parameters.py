"""Parameters that vary by node, edge and time."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cvmgraph._models.layouts import Array, Keyed, Labelled, ValueLayout
from cvmgraph._models.matrices import is_matrix, matrix_values
from cvmgraph._models.wiring import Numbers, Stepwise, Wiring
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import Error, InvalidTypeError, InvalidValueError, UnknownLabelError

Fixed: TypeAlias = float | str | Mapping[Any, Any] | ArrayLike
Setting: TypeAlias = Fixed | Callable[[Any], Fixed]


@attrs.frozen
class Bounds:
    low: float
    high: float
    remedy: str


# Bounded so that no sum over neighbours overflows.
FINITE = Bounds(-1e200, 1e200, "give a finite number, of size up to 1e200")
PROBABILITY = Bounds(0.0, 1.0, "give a probability per step, from 0 to 1")
CHANCE_NOT_RATE = Bounds(0.0, 1.0, f"{PROBABILITY.remedy}, or say continuous=True for a rate")
RATE = Bounds(
    0.0, 1e200, "give a finite rate of at least 0; a large one makes a change that takes no time"
)
NOT_NEGATIVE = Bounds(0.0, math.inf, "give a number from 0 to infinity")

Reader: TypeAlias = Callable[[str, Any, Wiring, Bounds], Numbers | Stepwise]
Column = TypeVar("Column")


@attrs.frozen(eq=False)
class Parameter:
    """A checked copy of a user's setting, or their function of time with the means to check it."""

    name: str
    description: float | str
    source: Numbers | Stepwise | Callable[[Any], Any]
    reader: Reader
    bounds: Bounds
    layout: ValueLayout = attrs.field(factory=ValueLayout)

    @property
    def varies(self) -> bool:
        return callable(self.source) or isinstance(self.source, Stepwise)

    def at(self, time: float, wiring: Wiring) -> Numbers:
        """The numbers for the step that produces `time`, or at that real time if it is a float."""
        found = self.source
        if callable(found):
            found = self.reader(f"{self.name} at t = {time}", found(time), wiring, self.bounds)
        return found.at(step_at(time)) if isinstance(found, Stepwise) else found

    @property
    def on_edges(self) -> bool:
        return self.reader is edge_numbers

    @property
    def is_zero(self) -> bool:
        return isinstance(self.source, float) and self.source == 0


def step_at(time: float) -> int:
    """The step of a timed graph. Step `t` spans the real times from `t - 1` up to `t`."""
    return int(time) + 1 if isinstance(time, float) else time


class Unsaid(float):
    """A default, which can be told from the same number when a user gives it."""


ZERO, ONE = Unsaid(0), Unsaid(1)


def parameter(name: str, given: Any, wiring: Wiring, reader: Reader, bounds: Bounds) -> Parameter:
    """Check and copy a setting. A function of time is tried on the first step."""
    if isinstance(given, Parameter):
        return given if given.bounds == bounds else _within(given, bounds, wiring)
    if isinstance(given, Unsaid):
        _tell_of_unused(name, given, wiring, on_edges=reader is edge_numbers)
    # Views such as `graph.degree` can be called, but not with a time.
    if callable(given) and not isinstance(given, Iterable):
        require_arguments(name, given, ("t",))
        varying = Parameter(name, describe_function(given), given, reader, bounds)
        varying.at(1, wiring)
        return varying
    numbers = reader(name, given, wiring, bounds)
    description: float | str = f"<{type(given).__name__}>"
    if isinstance(given, str):
        description = given
    elif isinstance(numbers, float):
        description = numbers
    return Parameter(name, description, numbers, reader, bounds, layout_of(given, wiring))


def layout_of(given: Any, wiring: Wiring) -> ValueLayout:
    if is_number(given):
        return ValueLayout()
    if isinstance(given, str):
        return Labelled()
    if (mapping := as_mapping(given)) is not None:
        return Keyed(dict(mapping), wiring)
    return Array(np.ndim(given), sparse=is_matrix(given) and not isinstance(given, np.ndarray))


def with_numbers(setting: Parameter, numbers: Any, wiring: Wiring) -> Any:
    """What `replace` takes for one number, or for an array over the nodes or `wiring.edges`."""
    if is_number(numbers) or not setting.on_edges:
        return numbers
    each = np.asarray(numbers, dtype=float)[wiring.edge_of]
    source = _checked(setting.name, each, setting.bounds, wiring.edge_name)
    return attrs.evolve(setting, description="<dict>", source=source, layout=Labelled())


def _within(setting: Parameter, bounds: Bounds, wiring: Wiring) -> Parameter:
    """A setting under other bounds, as when rates become probabilities."""
    setting = attrs.evolve(setting, bounds=bounds)
    if isinstance(setting.source, Stepwise):
        _checked_steps(setting.name, setting.source, bounds, wiring)
    else:
        label = wiring.edge_name if setting.on_edges else wiring.node_name
        _checked(setting.name, setting.at(1, wiring), bounds, label)
    return setting


def _tell_of_unused(name: str, default: float, wiring: Wiring, *, on_edges: bool) -> None:
    """Warn if the graph holds what looks like the numbers of a setting that was left out.

    Positive weights of a networkx graph do not, since many graphs carry some.
    """
    columns = wiring.edge_attributes if on_edges else wiring.node_attributes
    keys = {name, *(("weight", "sign") if on_edges else ())} & columns.keys()
    for key in sorted(keys):
        column = columns[key]
        numbers = column.values if isinstance(column, Stepwise) else column
        if isinstance(numbers, str) or np.all(numbers == default):
            continue
        if key != "weight":
            found = f"the graph has the attribute {key!r}"
        elif np.any(numbers < 0):
            found = "the graph has negative weights"
        elif wiring.matrix:
            found = "the graph's matrix has entries other than 0 and 1"
        else:
            continue
        caution(
            f"{found}, but {name} is left at {default:g} everywhere; say {name}={key!r} to use "
            f"those numbers, or {name}={default:g} to do without"
        )
        return


def describe_function(function: object) -> str:
    return f"<function {getattr(function, '__name__', type(function).__name__)}>"


def require_arguments(
    name: str, function: Any, arguments: tuple[str, ...], keywords: Iterable[str] = ()
) -> None:
    """Refuse what cannot be called with these arguments."""
    import inspect

    try:
        inspect.signature(function).bind(*arguments, **dict.fromkeys(keywords))
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError:
        listed = [*arguments, *(f"{keyword}=..." for keyword in keywords)]
        raise InvalidTypeError(
            f"{name} cannot be called as {name}({', '.join(listed)}); "
            "give a function of those arguments"
        ) from None


def as_mapping(value: Any) -> Mapping[Any, Any] | None:
    """`value` as a mapping, if it has labels. A pandas object is never read by position."""
    if isinstance(value, Mapping):
        return None if is_matrix(value) else value
    if hasattr(value, "iloc"):
        return dict(value.to_dict("index") if value.ndim == 2 else value.to_dict())
    return None


def as_floats(value: Any) -> Floats | None:
    """A fresh array, if `value` holds only numbers."""
    if np.ma.is_masked(value):
        return None
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.dtype.kind in "biuf" or (
        array.dtype == object and all(is_number(item) for item in array.flat)
    ):
        return array.astype(float, order="C")
    return None


def node_numbers(name: str, given: Any, wiring: Wiring, bounds: Bounds) -> Numbers:
    """One number for all nodes, or one for each."""
    numbers: Numbers | None
    if is_number(given):
        numbers = float(given)
    elif isinstance(given, str):
        numbers = _attribute(name, given, wiring.node_attributes, "node")
    elif (mapping := as_mapping(given)) is not None:
        numbers = _from_node_mapping(name, mapping, wiring)
    elif (numbers := as_floats(given)) is None:
        raise InvalidTypeError(
            f"{name} is {given!r:.60}; give a number, a node attribute's name, a dict from node "
            "to number, an array over nodes, or a function of t that returns one of these"
        )
    elif numbers.shape != (wiring.size,):
        raise InvalidValueError(
            f"{name} has shape {numbers.shape}; give one number for each of the {wiring.size} nodes"
        )
    return _checked(name, numbers, bounds, wiring.node_name)


def edge_numbers(name: str, given: Any, wiring: Wiring, bounds: Bounds) -> Numbers | Stepwise:
    """One number for all contacts, one for each, or one for each step of each."""
    numbers: Numbers
    if is_number(given):
        numbers = float(given)
        wiring.note_weights(used=False)
    elif isinstance(given, str) and not wiring.contact_count:
        numbers = 0.0
    elif isinstance(given, str):
        column = _attribute(name, given, wiring.edge_attributes, "edge")
        if given == "weight":
            wiring.note_weights(used=True)
        if isinstance(column, Stepwise):
            return _checked_steps(name, column, bounds, wiring)
        numbers = column
    elif is_matrix(given):
        numbers = matrix_values(name, given, wiring)
    elif (mapping := as_mapping(given)) is not None:
        numbers = _from_edge_mapping(name, mapping, wiring)
    else:
        raise InvalidTypeError(
            f"{name} is {given!r:.60}; give a number, an edge attribute's name, a dict from "
            "(source, target) to number, a NumPy or scipy matrix, or a function of t that "
            "returns one of these"
        )
    return _checked(name, numbers, bounds, wiring.edge_name)


def _checked(name: str, numbers: Numbers, bounds: Bounds, label: Callable[[int], str]) -> Numbers:
    """Refuse numbers out of bounds, and keep equal ones as one."""
    if isinstance(numbers, float):
        if not bounds.low <= numbers <= bounds.high:
            raise InvalidValueError(f"{name} is {numbers}; {bounds.remedy}")
        return numbers
    if not numbers.size:
        return 0.0
    low, high = float(numbers.min()), float(numbers.max())
    if not bounds.low <= low <= high <= bounds.high:
        first = int(np.argmin((bounds.low <= numbers) & (numbers <= bounds.high)))
        raise InvalidValueError(f"{name} of {label(first)} is {numbers[first]}; {bounds.remedy}")
    return low if low == high else numbers


def _checked_steps(name: str, column: Stepwise, bounds: Bounds, wiring: Wiring) -> Stepwise:
    def label(entry: int) -> str:
        schedule = column.schedule
        return f"{wiring.edge_name(schedule.contacts[entry])} in step {schedule.times[entry]}"

    _checked(name, column.values, bounds, label)
    return column


def _attribute(name: str, key: str, columns: Mapping[str, Column | str], kind: str) -> Column:
    if key not in columns:
        usable = [repr(known) for known, column in columns.items() if not isinstance(column, str)]
        others = f", or one of the attributes {', '.join(usable[:8])}" if usable else ""
        raise UnknownLabelError(
            f"{name} is {key!r}, but no {kind} has that attribute; give a number{others}"
        )
    column = columns[key]
    if isinstance(column, str):
        raise UnknownLabelError(f"{name} is {key!r}, but {column}; give every {kind} a number")
    return column


def _number(name: str, label: str, value: Any) -> float:
    if not is_number(value):
        raise InvalidTypeError(f"{name} of {label} is {value!r:.40}; give a number")
    return float(value)


def _default(name: str, mapping: Mapping[Any, Any], label: str) -> float:
    """What a `defaultdict` has for a missing key, without adding the key to it."""
    factory = getattr(mapping, "default_factory", None)
    if factory is None:
        raise InvalidValueError(
            f"{name} has no value for {label}; add it, or give a `defaultdict(float, ...)` "
            "to leave the rest at 0"
        )
    return _number(name, label, factory())


def _from_node_mapping(name: str, mapping: Mapping[Any, Any], wiring: Wiring) -> Floats:
    numbers, missing = np.empty(wiring.size), np.ones(wiring.size, dtype=bool)
    for node, value in mapping.items():
        try:
            position = wiring.position(node)
        except Error as error:
            raise UnknownLabelError(f"in {name}, {error}") from None
        numbers[position], missing[position] = _number(name, f"node {node!r}", value), False
    if missing.any():
        numbers[missing] = _default(name, mapping, wiring.node_name(int(np.argmax(missing))))
    return numbers


def _from_edge_mapping(name: str, mapping: Mapping[Any, Any], wiring: Wiring) -> Floats:
    key_of = Keyed(mapping, wiring).key_of
    uses = np.bincount(key_of, minlength=len(mapping) + 1)
    # A key with no use names no edge, or one whose parallel edges all have keys of their own.
    for key in itertools.compress(mapping, uses == 0):
        if not (Keyed({key: None}, wiring).key_of == 0).any():
            raise _unknown_edge(name, key, wiring)
    values = [
        x if is_number(x) else _number(name, f"edge {key!r}", x) for key, x in mapping.items()
    ]
    if uses[-1]:
        values.append(_default(name, mapping, wiring.edge_name(int(np.argmax(key_of)))))
    return np.array(values, dtype=float)[key_of]


def _unknown_edge(name: str, key: Any, wiring: Wiring) -> Error:
    if not isinstance(key, tuple) or len(key) not in (2, 3):
        return UnknownLabelError(f"{name} has the key {key!r}; give pairs (source, target)")
    try:
        for node in key[:2]:
            wiring.position(node)
    except Error as error:
        return UnknownLabelError(f"in edge {key!r} of {name}, {error}")
    order = ", in which the first node acts on the second" if wiring.directed else ""
    return UnknownLabelError(
        f"{name} has a value for {key!r}, which is no edge; give only the graph's edges{order}"
    )
