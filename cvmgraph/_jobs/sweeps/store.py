"""Finished points on disk, as lines of JSON. The format is described in docs/sweeps.md."""

import json
import math
import os
import zlib
from collections.abc import Mapping
from typing import Any

import attrs

from cvmgraph._factors.labels import in_order
from cvmgraph._jobs.sweeps.points import GOLDEN, Job, Outcome, Point
from cvmgraph._jobs.sweeps.results import Value
from cvmgraph._regions.clusters import Approximation, budget_of
from cvmgraph._support.errors import FileAccessError, InvalidValueError
from cvmgraph._support.version import VERSION
from cvmgraph._support.writing import FileName, as_path, atomic_write, require_writable

FORMAT = "cvmgraph sweep"
FORMAT_VERSION = 1
_PROBES = 8
_REMEDY = "name another store, or delete this one to start again"


def settings_of(job: Job, parameters: list[str], seeded: bool) -> dict[str, object]:
    """What a store must agree on, apart from the models."""
    limits = {"tolerance": float(job.tolerance), "max_steps": int(job.max_steps)}
    return {
        "parameters": sorted(parameters),
        "seeded": seeded,
        "approximation": zlib.crc32(json.dumps(_declaration(job.approximation)).encode()),
        "steps": job.steps,
        **(limits if job.steps is None else {}),
        "correlations": job.correlations,
        "own_measure": job.measure is not None,
    }


class Store:
    """A file to which each point is added as it finishes.

    Attributes:
        points: What the file held when it was opened.
    """

    def __init__(self, name: FileName, settings: Mapping[str, object]) -> None:
        self._path, self._settings = as_path(name), settings
        self.points: dict[Point, Outcome] = {}
        if self._path.exists() and not self._path.is_file():
            raise FileAccessError(f"the store {self._path} is not a file; name a file")
        require_writable(self._path)
        try:
            content = self._path.read_bytes() if self._path.exists() else b""
        except OSError as error:
            raise FileAccessError(f"cannot read {self._path}: {error.strerror}") from error
        *lines, torn = content.split(b"\n")
        if content:
            self._read(lines or [b""])
        self._whole = len(content) - len(torn) if torn else None
        self._begun = bool(content)

    def probes(self) -> list[Point]:
        """A few of the points, scattered so that they share no one value of a regular grid."""
        held = [*self.points]
        places = (int(turn * GOLDEN % 1 * len(held)) for turn in range(1, 4 * _PROBES))
        return [held[place] for place in dict.fromkeys(places)][:_PROBES] if held else []

    def confirm(self, point: Point, again: Outcome | str) -> None:
        """Refuse the store unless a point that it holds comes out as before."""
        stored = self.points[point]
        if isinstance(again, str):
            raise self._foreign(f"its point {dict(point.parameters)} now fails with {again}")
        description = json.loads(json.dumps(again.description))
        if stored.description["network"] != description["network"]:
            raise self._foreign("it was computed on another network")
        if stored.description != description:
            theirs, mine = stored.description["parameters"], description["parameters"]
            raise self._foreign(f"its model has {theirs}, and this one has {mine}")
        subjects = "another start", "a model with other numbers or another rule"
        for subject, old, new in zip(subjects, stored.signature, again.signature, strict=True):
            if not math.isclose(old, new, rel_tol=1e-12):
                raise self._foreign(f"it was computed with {subject}")
        if again.values and not _alike(stored.values, again.values):
            raise self._foreign(
                f"it holds {stored.values} where this sweep measures {again.values}"
            )

    def add(self, point: Point, outcome: Outcome) -> None:
        if not self._begun:
            with atomic_write(self._path) as file:
                header = {"format": FORMAT, "format_version": FORMAT_VERSION}
                file.write(_line({**header, "library_version": VERSION, **self._settings}))
            self._begun = True
        entry = {
            "parameters": {name: _encoded(value) for name, value in point.parameters},
            "seed": point.seed,
            "values": {name: _encoded(value) for name, value in outcome.values.items()},
            "model": outcome.description,
            "signature": outcome.signature,
        }
        try:
            if self._whole is not None:
                os.truncate(self._path, self._whole)
                self._whole = None
            with self._path.open("ab") as appended:
                appended.write(_line(entry).encode())
                appended.flush()
                os.fsync(appended.fileno())
        except OSError as error:
            raise FileAccessError(
                f"cannot add to {self._path}: {error.strerror}; the points in it are kept"
            ) from error

    def _read(self, lines: list[bytes]) -> None:
        try:
            header = json.loads(lines[0])
            version = header["format_version"] if header["format"] == FORMAT else None
        except (ValueError, LookupError, TypeError, RecursionError):
            version = None
        if version is None:
            raise InvalidValueError(f"{self._path} is not the store of a sweep; name another file")
        if version != FORMAT_VERSION:
            raise InvalidValueError(
                f"{self._path} has format version {version!r}, and this cvmgraph reads version "
                f"{FORMAT_VERSION}; upgrade cvmgraph"
            )
        for name, mine in self._settings.items():
            if header.get(name) != mine:
                detail = f"it has {name} = {header.get(name)!r}, and this sweep has {mine!r}"
                raise self._foreign(f"it has another {name}" if name == "approximation" else detail)
        for number, line in enumerate(lines[1:], 2):
            try:
                point, outcome = _entry(json.loads(line))
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                raise InvalidValueError(
                    f"line {number} of {self._path} is damaged; delete that line, and its point "
                    "is computed again"
                ) from None
            self.points[point] = outcome

    def _foreign(self, reason: str) -> InvalidValueError:
        return InvalidValueError(f"{self._path} comes from other settings: {reason}; {_REMEDY}")


def _entry(entry: Any) -> tuple[Point, Outcome]:
    parameters = sorted((name, _decoded(value)) for name, value in entry["parameters"].items())
    values = {name: float(_decoded(value)) for name, value in entry["values"].items()}
    description = {
        part: entry["model"][part] for part in ("parameters", "varies_in_time", "network")
    }
    start, steps = map(float, entry["signature"])
    point = Point(tuple(parameters), entry["seed"])
    hash(point)
    return point, Outcome(values, description, (start, steps))


def _line(content: Mapping[str, object]) -> str:
    return json.dumps(content) + "\n"


def _encoded(value: Value) -> object:
    """JSON has no infinity and no NaN."""
    return (
        {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
    )


def _decoded(stored: Any) -> Any:
    return float(stored["float"]) if isinstance(stored, dict) else stored


def _alike(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    return first.keys() == second.keys() and all(
        math.isclose(value, second[name], rel_tol=1e-6, abs_tol=1e-9)
        or (math.isnan(value) and math.isnan(second[name]))
        for name, value in first.items()
    )


def _declaration(value: Any) -> object:
    """An approximation as JSON, without its name and in an order that hashes do not affect."""
    if isinstance(value, Approximation):
        budget = budget_of(value)
        limit = budget and (budget.memory, budget.fallback)
        return _declaration((value.clusters, value.with_own_state, value.messages, limit))
    if attrs.has(type(value)):
        # Defaults are left out, so that an option added later does not change old stores.
        fields = ((field, getattr(value, field.name)) for field in attrs.fields(type(value)))
        given = {field.name: _declaration(each) for field, each in fields if each != field.default}
        return [type(value).__name__, given]
    if isinstance(value, frozenset | tuple):
        return [*map(_declaration, in_order(value) if isinstance(value, frozenset) else value)]
    return str(value)
