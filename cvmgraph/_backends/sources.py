"""What compiled code was made from, so that a cache never serves it after a change."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Parsing the files in full would take a tenth of a second in every process.
_IMPORT = re.compile(r"^\s*(?:from (\S+) )?import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module and of all that it imports from its package, directly or not."""
    file = Path(sys.modules[module].__file__ or "")
    package, root = module.partition(".")[0], file.parents[module.count(".")]
    sources: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in sources or not path.is_file():
            continue
        sources[path] = path.read_bytes()
        for parts in _imported(sources[path].decode(errors="replace")):
            if parts[0] == package:
                place = root.joinpath(*parts)
                waiting += place.with_suffix(".py"), place / "__init__.py"
    return digest(*(sources[path] for path in sorted(sources)))


def _imported(source: str) -> Iterator[list[str]]:
    """Every dotted name that may be a module. The package has no relative imports."""
    for origin, names in _IMPORT.findall(source):
        parent = origin.split(".") if origin else []
        if parent:
            yield parent
        for name in re.findall(r"\w[\w.]*", names):
            yield parent + name.split(".")


def digest(*parts: object) -> str:
    """Of bytes, and of values whose `repr` says all about them."""
    result = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        result.update(len(data).to_bytes(8, "little") + data)
    return result.hexdigest()[:32]


@functools.cache
def announce_compiling() -> None:
    """Explain the one long pause, once, to a person at a terminal."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("cvmgraph: compiling its kernels; later runs reuse them", file=sys.stderr)
