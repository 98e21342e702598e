"""Finished points on disk, in format version 2.

The file is UTF-8 text with one JSON object on each line. It holds no code. A last line without its
line end is dropped. The first line is the header:

- `format`, `format_version`: `"cvmgraph sweep"` and `2`. Version 1 resumes too.
- `library_version`: The version that began the file.
- `parameters`, `seeded`: The sorted names of the grid, and whether there are seeds.
- `approximation`: A CRC-32 of the declared clusters.
- `steps`, `times`, `correlations`, `own_measure`: As called. If `steps` is null, `tolerance` and
  `max_steps` are there too.

Each further line is a point:

- `parameters`, `seed`: Where it is.
- `values`: The quantities. Here and in `parameters`, a number that is not finite is written as
  `{"float": "inf"}`.
- `model`: Its `parameters`, whether it `varies_in_time`, and its `network`: `nodes`, `infinite` and
  a `checksum` of the edges.
- `signature`: Two weighted sums of marginals: of the start, and after two steps from a fixed uneven
  start. They must agree to 1e-12.
- `library_version`: The version that computed it. A point of 1.0 with explicit clusters is computed
  again, since their rule was wrong.

Of two lines for one point, the later counts.
"""

import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import attrs

from cvmgraph._factors.labels import in_order
from cvmgraph._jobs.sweeps.points import GOLDEN, Job, Outcome, Point
from cvmgraph._jobs.sweeps.results import Value
from cvmgraph._regions.approximation import Approximation, budget_of
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import FileAccessError, InvalidValueError
from cvmgraph._support.version import VERSION
from cvmgraph._support.writing import FileName, as_path, require_writable

FORMAT = "cvmgraph sweep"
FORMAT_VERSION = 2  # version 1 lacks `times` in its header, and `library_version` in its points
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
        "times": job.times and list(job.times),
        **(limits if job.steps is None else {}),
        "correlations": job.correlations,
        "own_measure": job.measure is not None,
    }


class Store:
    """A file to which each point is added as it finishes. Several sweeps may share it.

    Attributes:
        points: What the file held when it was first found to hold any.
        outdated: Those of them that release 1.0 computed with its wrong rule for explicit clusters.
    """

    def __init__(self, name: FileName, settings: Mapping[str, object], explicit: bool) -> None:
        self._path, self._settings, self._explicit = as_path(name), settings, explicit
        self.outdated: set[Point] = set()
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "library_version": VERSION}
        self._header = _line({**header, **settings})
        self.points: dict[Point, Outcome] = {}
        self._added = False
        if self._path.exists() and not self._path.is_file():
            raise FileAccessError(f"the store {self._path} is not a file; name a file")
        require_writable(self._path)
        if self._path.exists():
            with self._locked() as file:
                self._read(file)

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
            if point in self.outdated:
                return
        if again.values and not _alike(stored.values, again.values):
            raise self._foreign(
                f"it holds {stored.values} where this sweep measures {again.values}"
            )

    def add(self, point: Point, outcome: Outcome) -> bool:
        """Add a point. Or find that another sweep has begun the file, read it, and return False."""
        entry = {
            "parameters": {name: _encoded(value) for name, value in point.parameters},
            "seed": point.seed,
            "values": {name: _encoded(value) for name, value in outcome.values.items()},
            "model": outcome.description,
            "signature": outcome.signature,
            "library_version": VERSION,
        }
        with self._locked() as file:
            if not (self.points or self._added):
                self._read(file)
                if self.points:
                    return False
            file.write((b"" if _drop_torn_line(file) else self._header) + _line(entry))
            file.flush()
            os.fsync(file.fileno())
        self._added = True
        return True

    @contextmanager
    def _locked(self) -> Iterator[IO[bytes]]:
        """The file, for this sweep alone. The lock ends with the block, or with the process."""
        import portalocker

        try:
            with self._path.open("a+b") as file:
                try:
                    portalocker.lock(file, portalocker.LOCK_EX)
                except portalocker.LockException:
                    caution(f"{self._path} cannot be locked; let only one sweep use it at a time")
                    yield file
                    return
                try:
                    yield file
                finally:
                    # Closing is not enough if a worker was forked in the meantime.
                    portalocker.unlock(file)
        except OSError as error:
            raise FileAccessError(
                f"cannot use {self._path}: {error.strerror}; the points in it are kept"
            ) from error

    def _read(self, file: IO[bytes]) -> None:
        file.seek(0)
        content = file.read()
        if self._header.startswith(content):
            return
        lines = content.split(b"\n")[:-1] or [b""]
        try:
            header = json.loads(lines[0])
            version = header["format_version"] if header["format"] == FORMAT else None
        except (ValueError, LookupError, TypeError, RecursionError):
            version = None
        if version is None:
            raise InvalidValueError(f"{self._path} is not the store of a sweep; name another file")
        if version not in range(1, FORMAT_VERSION + 1):
            raise InvalidValueError(
                f"{self._path} has format version {version!r}, and this cvmgraph reads up to "
                f"{FORMAT_VERSION}; upgrade cvmgraph"
            )
        for name, mine in self._settings.items():
            if header.get(name) != mine:
                detail = f"it has {name} = {header.get(name)!r}, and this sweep has {mine!r}"
                raise self._foreign(f"it has another {name}" if name == "approximation" else detail)
        for number, line in enumerate(lines[1:], 2):
            try:
                point, outcome = _entry(entry := json.loads(line))
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                raise InvalidValueError(
                    f"line {number} of {self._path} is damaged; delete that line, and its point "
                    "is computed again"
                ) from None
            self.points[point] = outcome
            self.outdated.discard(point)
            if self._explicit and "library_version" not in entry:
                self.outdated.add(point)

    def _foreign(self, reason: str) -> InvalidValueError:
        return InvalidValueError(f"{self._path} comes from other settings: {reason}; {_REMEDY}")


def _drop_torn_line(file: IO[bytes]) -> int:
    """Remove what a sweep that was killed left of its last line, and return the size that stays."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - 1, 0))
    if file.read(1) not in b"\n":
        file.seek(0)
        size = file.truncate(file.read().rfind(b"\n") + 1)
    return size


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


def _line(content: Mapping[str, object]) -> bytes:
    return json.dumps(content).encode() + b"\n"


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
