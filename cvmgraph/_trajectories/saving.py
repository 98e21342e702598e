"""Results on disk, in format version 2.

The file is a zip of `header.json` and NumPy arrays, which `numpy.load` reads too. Files of version
1 open as well. The header's keys:

- `format`, `format_version`: `"cvmgraph trajectory"`, 2
- `library_version`, `method`, `parameters`: As on the `Trajectory`
- `nodes`, `states`, `network_size`: The recorded labels, and the number of nodes in the whole
  network
- `correlations`: `[between neighbours, lag]` for each kind kept, or null
- `no_energy`: Why there is no energy, or null
- `runs`, `seed`: Null unless sampled
- `continuous`, `asked_pairs`: Whether the times are real, and whether a `Record` asked for pairs
- `posterior`: Only in a `Posterior`: `converged`, `sweeps`, `observed_nodes`, and whether it holds
  `messages` and `transmissions`

The arrays, with their shapes:

- Always: `times`, `marginals` and `violation`, as on the `Trajectory`, and `shares` (times, states)
- If states stand for numbers: `values` (states)
- If recorded: `energy` (times)
- With correlations: `pair_first` and `pair_second` (pairs), the places in `nodes` of `i` and `j`;
  and for each kind `neighbour_correlation_LAG` (times, pairs) or `own_correlation_LAG` (times,
  nodes)
- If sampled: `NAME_variance`, over runs, for `shares`, `global_magnetization`, `energy` and each
  correlation, in the shape of `NAME`
- With `asked_pairs`: `asked_first`, `asked_second` and `asked_since` (pairs), and
  `asked_correlation` (times, pairs)
- In a `Posterior`: `log_evidence`, `observed_times` (observations) and `observed_likelihoods`
  (observations, states)
- With `messages`: `arc_nodes` and `arc_neighbours` (arcs), `moves` (moves, states passed) and
  `messages` (arcs, times, moves * states)
- With `transmissions`: `transmissions` (times, arcs)

Labels keep their types, as this JSON:

- `None`, `bool`, `int`, `str`: itself
- `tuple`, `frozenset`: a list, `{"frozenset": list}`
- `float`, `complex`, `bytes`, `Fraction`, `Decimal`, `UUID`, `date`, `datetime`: `{type name:
  text}`; bytes are hexadecimal and dates ISO 8601
- NumPy number or text: `{"numpy": [dtype name, label]}`

A label of any other type is refused, unless `save(path, labels_as_text=True)` stores its `str`.
"""

import json
import zipfile
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.lib.format import write_array
from numpy.typing import NDArray

from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.writing import FileName, as_path, atomic_write
from cvmgraph._trajectories.labels import decode, encode
from cvmgraph._trajectories.observables import Observables
from cvmgraph._trajectories.pairs import kind_name

FORMAT = "cvmgraph trajectory"
FORMAT_VERSION = 2
HEADER = "header.json"

Stored = tuple[dict[str, Any], dict[str, NDArray[Any]]]  # the header and the arrays


def stored(run: Observables, labels_as_text: bool) -> Stored:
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
    return header, arrays


def write(path: FileName, header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
    path = as_path(path)
    if path.suffix.lower() in (".csv", ".tsv"):
        raise InvalidValueError(
            f"save writes an archive, and {path.name!r} is named as a table; end the name "
            "in .npz, or use to_csv"
        )
    # A bare ZipInfo has a fixed date, so that equal results give equal files.
    with atomic_write(path, binary=True) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                write_array(member, array, allow_pickle=False)


def _encoded(labels: Sequence[Hashable], as_text: bool) -> list[object]:
    stored = [encode(label, as_text=as_text) for label in labels]
    if as_text and len(set(map(decode, stored))) < len(stored):
        raise InvalidValueError("two labels have the same text; relabel them before saving")
    return stored
