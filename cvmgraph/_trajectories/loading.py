"""Read a saved result, and check every part of it."""

import json
import zipfile
import zlib
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.lib.format import read_array

from cvmgraph._support.errors import Error, FileAccessError, InvalidValueError, MissingFileError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.writing import FileName, as_path
from cvmgraph._trajectories.asked import Asked
from cvmgraph._trajectories.labels import decode
from cvmgraph._trajectories.observables import Noise
from cvmgraph._trajectories.pairs import Pairs, kind_name
from cvmgraph._trajectories.posterior import Arcs, Messages, Observed, Posterior, conditioned
from cvmgraph._trajectories.saving import FORMAT, FORMAT_VERSION, HEADER
from cvmgraph._trajectories.trajectory import Trajectory

_LACKING_IN_VERSION_1 = {"continuous": False, "asked_pairs": False}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def load(path: FileName) -> Trajectory:
    """Read the file at `path`, which `Trajectory.save` wrote. Nothing in it is executed."""
    path = as_path(path)
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise MissingFileError(f"there is no file {path}; check its name and folder") from None
    except OSError as error:
        raise FileAccessError(f"cannot read {path}: {error.strerror}; name a saved file") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_memory(size, f"loading {path}", "load it on a larger machine")
            header = json.loads(archive.read(HEADER))
            if header["format"] != FORMAT or header["format_version"] < 1:
                raise ValueError("its header names another format")
            if header["format_version"] > FORMAT_VERSION:
                raise InvalidValueError(
                    f"{path} has format version {header['format_version']}, from cvmgraph "
                    f"{header.get('library_version')}, and this cvmgraph reads up to version "
                    f"{FORMAT_VERSION}; upgrade cvmgraph"
                )
            return _read(archive, _LACKING_IN_VERSION_1 | header)
    except Error:
        raise
    except _DAMAGE as error:
        raise InvalidValueError(
            f"{path} is truncated, damaged or not a saved Trajectory ({error}); "
            "copy it again, or write it anew with Trajectory.save"
        ) from error


def _decoded(stored: object) -> tuple[Hashable, ...]:
    labels = decode(stored)
    if not isinstance(labels, tuple) or len(set(labels)) < len(labels):
        raise ValueError("its labels are not a list of distinct values")
    return labels


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> Trajectory:
    def array(name: str, *shape: int, kind: str = "f") -> Any:
        """The array of this name; -1 in `shape` stands for any length."""
        with archive.open(f"{name}.npy") as member:
            found = read_array(member, allow_pickle=False)
            # The checksum is compared only at the end of a member.
            fits = not member.read(1) and found.dtype.kind == kind and found.ndim == len(shape)
        if not fits or any(want not in (-1, n) for want, n in zip(shape, found.shape, strict=True)):
            raise ValueError(f"the array {name} does not fit the header")
        return found

    def ends(name: str) -> tuple[Any, Any]:
        first = array(f"{name}_first", -1, kind="i")
        second = array(f"{name}_second", len(first), kind="i")
        if any(((end < 0) | (end >= len(nodes))).any() for end in (first, second)):
            raise ValueError("a pair names a node that it lacks")
        return first, second

    nodes, states = _decoded(header["nodes"]), _decoded(header["states"])
    times = array("times", -1, kind="f" if header["continuous"] else "i")
    rows, size, count = len(times), len(nodes), len(states)
    if not (times[0] >= 0 and (np.diff(times) > 0).all()) or header["network_size"] < size:
        raise ValueError("its times or its size are impossible")
    pairs = asked = noise = None
    widths = {}
    if header["correlations"] is not None:
        first, second = ends("pair")
        for neighbour, lag in header["correlations"]:
            widths[bool(neighbour), int(lag)] = len(first) if neighbour else size
        tables = {kind: array(kind_name(kind), rows, width) for kind, width in widths.items()}
        pairs = Pairs(first, second, tables)
    if header["asked_pairs"]:
        first, second = ends("asked")
        since = array("asked_since", -1, kind=times.dtype.kind)
        shape = rows, 1 + len(since), len(first)
        variances = None if header["runs"] is None else array("asked_correlation_variance", *shape)
        asked = Asked(first, second, since, array("asked_correlation", *shape), variances)
    if header["runs"] is not None:
        noise = Noise(
            int(header["runs"]),
            int(header["seed"]),
            array("shares_variance", rows, count),
            array("global_magnetization_variance", rows),
            array("energy_variance", rows),
            {kind: array(f"{kind_name(kind)}_variance", rows, n) for kind, n in widths.items()},
        )
    run = Trajectory(
        nodes=nodes,
        size=int(header["network_size"]),
        states=states,
        values=array("values", count) if "values.npy" in archive.namelist() else None,
        times=times,
        marginals=array("marginals", rows, size, count),
        shares=array("shares", rows, count),
        energy=array("energy", rows) if header["no_energy"] is None else str(header["no_energy"]),
        pairs=pairs,
        asked=asked,
        noise=noise,
        method=str(header["method"]),
        violation=float(array("violation")),
        parameters=dict(header["parameters"]),
        version=str(header["library_version"]),
    )
    return _read_posterior(run, header["posterior"], array) if "posterior" in header else run


def _read_posterior(
    run: Trajectory, header: dict[str, Any], array: Callable[..., Any]
) -> Posterior:
    """`array(name, *shape, kind=)` reads an array of the file and checks it."""
    nodes = [decode(node) for node in header["observed_nodes"]]
    times, size, states = run.marginals.shape
    observed = Observed(
        nodes,
        array("observed_times", len(nodes), kind="i"),
        array("observed_likelihoods", len(nodes), states),
    )
    arcs = None
    if header["messages"]:
        owners = array("arc_nodes", -1, kind="i")
        neighbours = array("arc_neighbours", len(owners), kind="i")
        if any(((end < 0) | (end >= size)).any() for end in (owners, neighbours)):
            raise ValueError("an arc names a node that it lacks")
        paths = array("moves", -1, -1, kind="i")
        messages = Messages(paths, array("messages", len(owners), times, len(paths) * states))
        chances = array("transmissions", times, len(owners)) if header["transmissions"] else None
        arcs = Arcs(owners, neighbours, messages, chances)
    return conditioned(
        run,
        log_evidence=float(array("log_evidence")),
        converged=bool(header["converged"]),
        sweeps=int(header["sweeps"]),
        observed=observed,
        arcs=arcs,
    )
