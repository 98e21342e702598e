"""Results on disk: a zip of a JSON header and NumPy arrays, described in docs/results.md."""

import json
import zipfile
import zlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.format import read_array, write_array
from numpy.typing import NDArray

from cvmgraph._support.errors import Error, FileAccessError, InvalidValueError, MissingFileError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.writing import FileName, as_path, atomic_write
from cvmgraph._trajectories.asked import Asked
from cvmgraph._trajectories.labels import decode, encode
from cvmgraph._trajectories.noise import Noise
from cvmgraph._trajectories.pairs import Pairs, kind_name
from cvmgraph._trajectories.posterior import Posterior
from cvmgraph._trajectories.saved_posterior import (
    posterior_arrays,
    posterior_header,
    read_posterior,
)
from cvmgraph._trajectories.trajectory import Trajectory

FORMAT = "cvmgraph trajectory"
FORMAT_VERSION = 2
_HEADER = "header.json"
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


def save(run: Trajectory, path: FileName, *, labels_as_text: bool) -> None:
    """Write `run` to `path`."""
    path = as_path(path)
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InvalidValueError(
            f"save writes an archive, and {path.name!r} is named as a table; end the name "
            "in .npz, or use to_csv"
        )
    pairs, asked, noise = run._pairs, run._asked, run._noise
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": run.version,
        "method": run.method,
        "parameters": dict(run.parameters),
        "network_size": run._size,
        "nodes": _encoded(run._nodes, labels_as_text),
        "states": _encoded(run.states, labels_as_text),
        "correlations": None if pairs is None else sorted(pairs.tables),
        "continuous": run._continuous,
        "asked_pairs": asked is not None,
        "no_energy": run._energy if isinstance(run._energy, str) else None,
        "runs": run.runs,
        "seed": run.seed,
    }
    arrays: dict[str, NDArray[Any]] = {
        "times": run.times,
        "marginals": run.marginals,
        "shares": run._state_shares,
        "violation": np.array(run.violation),
    }
    if run._values is not None:
        arrays["values"] = run._values
    if not isinstance(run._energy, str):
        arrays["energy"] = run._energy
    if pairs is not None:
        arrays |= {"pair_first": pairs.first, "pair_second": pairs.second}
        arrays |= {kind_name(kind): table for kind, table in pairs.tables.items()}
    if asked is not None:
        arrays |= {"asked_first": asked.first, "asked_second": asked.second}
        arrays |= {"asked_since": asked.since, "asked_correlation": asked.values}
        if asked.variances is not None:
            arrays["asked_correlation_variance"] = asked.variances
    if noise is not None:
        arrays["shares_variance"] = noise.shares
        arrays["global_magnetization_variance"] = noise.global_magnetization
        arrays["energy_variance"] = noise.energy
        arrays |= {f"{kind_name(kind)}_variance": table for kind, table in noise.pairs.items()}
    if isinstance(run, Posterior):
        header["posterior"] = posterior_header(run, labels_as_text)
        arrays |= posterior_arrays(run)
    # A bare ZipInfo has a fixed date, so that equal results give equal files.
    with atomic_write(path, binary=True) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                write_array(member, array, allow_pickle=False)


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
            header = json.loads(archive.read(_HEADER))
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


def _encoded(labels: Sequence[Hashable], as_text: bool) -> list[object]:
    stored = [encode(label, as_text=as_text) for label in labels]
    if as_text and len(set(map(decode, stored))) < len(stored):
        raise InvalidValueError("two labels have the same text; relabel them before saving")
    return stored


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
    return read_posterior(run, header["posterior"], array) if "posterior" in header else run
