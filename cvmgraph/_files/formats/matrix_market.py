"""Matrix Market files. SciPy reads them, once every line is known to be sound.

Its compiled reader can crash on a damaged line, and takes 1,5 for 1.
"""

import inspect
import io
import re
from typing import Any

from cvmgraph._files.decimals import weight_of
from cvmgraph._files.listing import Listing, Record, declared_listing, matrix_records
from cvmgraph._files.source import EDGE_BYTES, Source, shown

_BANNER = re.compile(
    r"%+ ?matrixmarket matrix (coordinate|array) (real|double|integer|pattern) "
    r"(general|symmetric|skew-symmetric)"
)


def read_matrix_market(source: Source) -> Listing:
    source.reserve(source.text.count("\n") * EDGE_BYTES)
    rows = [(k, line.split()) for k, line in enumerate(source.text.split("\n"), 1) if line.strip()]
    banner = _BANNER.fullmatch(" ".join(rows[0][1]).lower())
    if banner is None or banner.group(1, 2) == ("array", "pattern"):
        raise source.error(
            "this kind of matrix is not read; give one of real, integer or pattern entries, such "
            "as '%%MatrixMarket matrix coordinate real general'",
            rows[0][0],
        )
    storage, field, symmetry = banner.groups()
    sparse = storage == "coordinate"
    rows = [(line, words) for line, words in rows if not words[0].startswith("%")]
    size = _size(source, rows, sparse, symmetry)
    entries = [_entry(source, *row, size, sparse, field) for row in rows[1:]]
    nodes = [str(k) for k in range(1, size + 1)]
    records = []
    if entries:
        # Mirroring is left to the merge, which notices an edge that is listed both ways.
        stored = "general" if sparse and symmetry == "symmetric" else symmetry
        head = f"%%MatrixMarket matrix {storage} real {stored}\n{size} {size}"
        text = "\n".join([head + (f" {len(entries)}" if sparse else ""), *entries, ""])
        matrix = _entries_of(text)
        two_way = stored != symmetry
        values = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
        records = [
            Record(nodes[i], nodes[j], None if field == "pattern" else value, two_way)
            for i, j, value in values
            if value
        ]
    if not (sparse and symmetry == "symmetric"):
        records = matrix_records(source, nodes, records)
    return declared_listing(
        source, {node: {} for node in nodes}, records, directed=False, by_label=False
    )


def _entries_of(text: str) -> Any:
    from scipy.io import mmread
    from scipy.sparse import coo_array

    # The newest SciPy warns without this option, which the oldest lacks.
    options = {"spmatrix": False} if "spmatrix" in inspect.signature(mmread).parameters else {}
    return coo_array(mmread(io.BytesIO(text.encode()), **options))


def _size(source: Source, rows: list[tuple[int, list[str]]], sparse: bool, symmetry: str) -> int:
    line, words = rows[0] if rows else (1, [])
    if len(words) != 2 + sparse:
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise source.error(f"the size line is missing; give the numbers of {wanted}", line)
    size, columns = (source.node_count(word, line) for word in words[:2])
    if size != columns:
        raise source.error(f"the matrix is {size} by {columns}; give a square one", line)
    triangle = size * (size + (1 if symmetry == "symmetric" else -1)) // 2
    promised = words[2] if sparse else str(size * size if symmetry == "general" else triangle)
    if promised != str(len(rows) - 1):
        raise source.error(
            f"the header promises {shown(promised)} entries and {len(rows) - 1:,} follow; "
            "fetch the whole file, or correct the header",
            line,
        )
    return size


def _entry(source: Source, line: int, words: list[str], size: int, sparse: bool, field: str) -> str:
    indices = words[: 2 * sparse]
    if len(words) != 2 * sparse + (field != "pattern"):
        raise source.error(
            f"{shown(' '.join(words))} is no entry of a {field} matrix; correct it", line
        )
    for index in indices:
        if not (index.isascii() and index.isdigit() and len(index) < 20 and 0 < int(index) <= size):
            raise source.error(f"{shown(index)} is no index; give one from 1 to {size}", line)
    value = 1.0 if field == "pattern" else weight_of(source, words[-1], line)
    return " ".join([*indices, repr(value)])
