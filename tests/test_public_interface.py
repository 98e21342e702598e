"""Nothing public is lost or changed, and nothing becomes public by accident.

`public_interface.txt` has a line for each promise: a name with its required arguments, an optional
argument with its default, a command-line flag, or one of its choices. A compatible change only adds
lines. To record them, run

    python tests/test_public_interface.py

That never drops a line. To break a promise, delete its line by hand and raise the major version.
"""

import copy
import inspect
import pickle
import re
from pathlib import Path

import attrs
import pytest

import cvmgraph as cvm
import cvmgraph.testing
from cvmgraph._cli.main import build_parser
from cvmgraph._jobs.sweeps.results import Failure
from cvmgraph._trajectories.noise import StandardErrors

RECORD = Path(__file__).with_name("public_interface.txt")
PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
MODULES = (cvm, cvm.ensembles, cvmgraph.testing)

# Users meet these types without importing them.
REACHED = {
    "cvmgraph.Trajectory.standard_errors": StandardErrors,
    "cvmgraph.Sweep.failures[k]": Failure,
}
# Only the library makes these, so their constructors are no promise.
NOT_CONSTRUCTED = {
    *(cvm.Comparison, cvm.CriticalPoint, cvm.Explanation, cvm.Inference, cvm.Stability),
    *(cvm.State, cvm.Stationary, cvm.StepInfo, cvm.Sweep, cvm.Trajectory, cvm.Gradient),
    *(cvm.Backend, cvm.Model, cvm.Caution, cvm.Error, cvm.JointState, cvm.Posterior, cvm.Fit),
}


def exported():
    return {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}


def is_plain(value):
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, str | int | float)


def call_promises(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.replace(annotation=p.empty) for p in parameters if p.default is p.empty]
    yield f"{name}{inspect.Signature(required)}"
    for place, parameter in enumerate(parameters, 1):
        if parameter.default is not parameter.empty:
            way = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"argument {place}"
            default = repr(parameter.default) if is_plain(parameter.default) else "..."
            yield f"{name}: {way} {parameter.name}={default}"


def members(kind):
    """The public names that this package gives to a class, whatever Python's own bases add."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("cvmgraph")]
    names = {name for base in ours for name in vars(base)}
    if attrs.has(kind):
        names.update(attrs.fields_dict(kind))
    return sorted(name for name in names if not name.startswith("_"))


def member_promises(name, kind):
    for member in members(kind):
        value = getattr(kind, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from call_promises(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def library_promises():
    for name, value in exported().items():
        if inspect.isclass(value):
            yield from [name] if value in NOT_CONSTRUCTED else call_promises(name, value)
            yield from member_promises(name, value)
            for base in cvm.Model, UserWarning, Exception:
                if value is not base and issubclass(value, base):
                    yield f"{name}: subclass of {base.__name__}"
        else:
            yield from call_promises(name, value) if callable(value) else [name]
    for name, kind in REACHED.items():
        yield from member_promises(name, kind)


def command_promises():
    whole, commands = build_parser()
    for parser in whole, *commands.values():
        files = [action for action in parser._actions if not action.option_strings]
        needed = [a.option_strings[0] for a in parser._actions if a.option_strings and a.required]
        yield " ".join(["$", parser.prog, *(taken(file.metavar, file) for file in files), *needed])
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"$ {parser.prog}: {flag} {taken('VALUE', action)}".rstrip()
                yield from (f"$ {parser.prog}: {flag}={choice}" for choice in action.choices or ())


def taken(word, action):
    ways = {None: word, 0: "", "?": f"[{word}]", "*": f"[{word} ...]", "+": f"{word} ..."}
    count = action.nargs
    return ways.get(count, " ".join([word] * count) if isinstance(count, int) else word)


def promises():
    return {*library_promises(), *command_promises()}


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


def relaxed(line, present):
    """The promise without the required keywords and flags that have since become optional."""
    if call := re.fullmatch(r"([\w.]+)\((.*?)(?:, )?\*, (.*)\)", line):
        name, first, keywords = call.groups()
        needed = [k for k in keywords.split(", ") if f"{name}: keyword {k}=None" not in present]
        return f"{name}({', '.join([first] * bool(first) + ['*'] * bool(needed) + needed)})"
    if line.startswith("$ ") and ":" not in line:
        command, *flags = line.split(" --")
        still = (p for p in present if p.split(" --")[0] == command)
        return next((p for p in still if set(p.split(" --")[1:]) <= set(flags)), line)
    return line


def broken(before, present):
    return sorted(line for line in before - present if relaxed(line, present) not in present)


def test_nothing_is_lost_or_changed():
    lost = broken(recorded(), promises())
    assert not lost, "users rely on these:\n" + "\n".join(lost)


def test_additions_are_recorded():
    added = sorted(promises() - recorded())
    remedy = "hide these, or keep them for good with `python tests/test_public_interface.py`:\n"
    assert not added, remedy + "\n".join(added)


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, *, c, d=2, e=3: None, True),
        (lambda a, b=1, e=3, *, d=2, c: None, True),
        (lambda a, b=1, *, c=None, d=2: None, True),
        (lambda a, e=3, b=1, *, c, d=2: None, False),
        (lambda a, b=1, *, c, e, d=2: None, False),
        (lambda a, *, b=1, c, d=2: None, False),
        (lambda a, b=1, *, c, d=3: None, False),
        (lambda x, b=1, *, c, d=2: None, False),
        (lambda a, b=1, *, c: None, False),
    ],
)
def test_only_a_compatible_signature_keeps_the_promises(changed, compatible):
    before = set(call_promises("f", lambda a, b=1, *, c, d=2: None))
    assert (not broken(before, set(call_promises("f", changed)))) == compatible


def test_exports_are_documented_and_show_their_source():
    for name, value in exported().items():
        if callable(value):
            assert value.__doc__, name
            if inspect.isclass(value):
                assert f"class {name.rpartition('.')[2]}" in inspect.getsource(value)
            else:
                assert f"{value.__module__}.{value.__qualname__}" == name
            assert pickle.loads(pickle.dumps(value)) is value


def test_pickles_name_public_classes_so_that_modules_may_move():
    stored = pickle.dumps(cvm.dmp())
    assert b"_regions" not in stored
    assert pickle.loads(stored) == copy.deepcopy(cvm.dmp()) == cvm.dmp()
    as_released = b"\x80\x02ccvmgraph\nEdgeCluster\n)\x81}X\x04\x00\x00\x00lagsK\x01\x85sb."
    assert pickle.loads(as_released) == cvm.EdgeCluster(1)


def test_the_api_page_lists_every_name_and_no_other():
    rows = [line for line in PAGE.read_text(encoding="utf-8").splitlines() if line[:3] == "| `"]
    listed = {name for row in rows for name in re.findall(r"`([\w.]+)`", row.split("|")[1])}
    assert {f"cvmgraph.{name}" for name in listed} == set(exported())


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | promises())) + "\n", encoding="utf-8")
