"""From a path to text: unpack by content, limit the size, and decode."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator

from cvmgraph._support.caution import caution
from cvmgraph._support.errors import (
    FileAccessError,
    InvalidTypeError,
    InvalidValueError,
    MissingFileError,
    TooLargeError,
)
from cvmgraph._support.memory import format_bytes, memory_limit

MOST_BYTES = 10**9

_GZIP = b"\x1f\x8b"
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_NOT_TEXT = (
    (rb"PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook of the old kind (xls); save the sheet as CSV"),
    (rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd", "packed with bzip2, xz or zstd; unpack it"),
    (rb"(?s).{257}ustar[ \0]", "a tar archive; unpack it"),
    (_GZIP, "gzipped twice; unpack it"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,99}?encoding\s*=\s*["']([\w.-]+)""")
_SIGNS = "".join(map(chr, [*range(9), *range(14, 32)]))
_CONTROL = re.compile(f"[{_SIGNS}]")


def read_text(
    path: str | os.PathLike[str], *, encoding: str | None = None, expansion: int = 8
) -> str:
    """The text of a file, gzipped or not, with no byte-order mark and with `\\n` as line end.

    Errors name the file. Without `encoding`, the encoding is the one that the file marks, else
    UTF-8, else Windows-1252 with a warning. `expansion` is the memory that the caller needs for
    each byte of text, so that a file that cannot fit is refused before it is unpacked.
    """
    return decode_text(*read_bytes(path, expansion), encoding)


def decode_text(name: str, data: bytes, encoding: str | None) -> str:
    for start, kind in _NOT_TEXT:
        if re.match(start, data):
            raise InvalidValueError(f"{name} is {kind}")
    text = _decode(name, data, encoding).replace("\r\n", "\n").replace("\r", "\n")
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if any(sign in text for sign in _SIGNS) and (control := _CONTROL.search(text)):
        line = text.count("\n", 0, control.start()) + 1
        raise InvalidValueError(
            f"{name}, line {line}: {control[0]!r} is not text; give a text file, "
            f"or name its encoding with {option('encoding')}"
        )
    return text


def option(name: str, value: object = None) -> str:
    """An option as it is written in Python and on the command line, for a message."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if value == ():
        return f"{name}=() ({flag} '')"
    if isinstance(value, bool):
        opposite = "--undirected" if name == "directed" else f"--no-{flag[2:]}"
        return f"{name}={value} ({flag if value else opposite})"
    return f"{name}={value!r} ({flag} {value})"


def read_bytes(path: str | os.PathLike[str], expansion: int) -> tuple[str, bytes]:
    """The name of a file, and its content after any gzip is unpacked."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidTypeError(f"path is of type {type(path).__name__}; give the name of a file")
    name, most = os.fsdecode(path), min(MOST_BYTES, memory_limit() // expansion)
    try:
        with open(os.path.expanduser(name), "rb") as file:
            _check_size(name, os.fstat(file.fileno()).st_size, most)
            data = b"".join(_chunks(name, file, most))
    except FileNotFoundError:
        raise MissingFileError(f"there is no file {name}; check the name and the folder") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileAccessError(f"{name} cannot be read ({cause}); give a readable file") from None
    if not data.startswith(_GZIP):
        return name, data
    try:
        # Measure first and keep nothing, so that a gzip that never ends takes no memory.
        for _ in _chunks(name, gzip.GzipFile(fileobj=io.BytesIO(data)), most):
            pass
        return name, gzip.GzipFile(fileobj=io.BytesIO(data)).read()
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidValueError(
            f"{name} is a damaged or incomplete gzip file ({error}); fetch or pack it again"
        ) from None


def _chunks(name: str, file: io.BufferedIOBase, most: int) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(1 << 20):
        size += len(chunk)
        _check_size(name, size, most)
        yield chunk


def _check_size(name: str, size: int, most: int) -> None:
    if size > most:
        raise TooLargeError(
            f"{name} holds more than {format_bytes(most)} of text, the most that is read here; "
            "give a part of it"
        )


def _decode(name: str, data: bytes, encoding: str | None) -> str:
    if encoding is not None and not isinstance(encoding, str):
        raise InvalidTypeError(f"encoding is {encoding!r}; give a name such as 'cp1252'")
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        start = error.start
    except (LookupError, ValueError):
        raise InvalidValueError(
            f"{name}: the encoding {encoding!r} is unknown; name one such as "
            f"{option('encoding', 'cp1252')}"
        ) from None
    line = data.count(b"\n", 0, start) + 1
    cause = f"{name}, line {line}: the text is not {encoding or 'UTF-8'}"
    # One name in two encodings would become two nodes.
    if not encoding and not data.decode(errors="ignore").isascii():
        raise InvalidValueError(
            f"{cause}, though other parts are; retype that line and save as UTF-8, or name the "
            f"encoding with {option('encoding')}"
        )
    text = data.decode("cp1252", errors="replace")
    if encoding or "\ufffd" in text:
        raise InvalidValueError(f"{cause}; name its encoding with {option('encoding')}")
    if not _CONTROL.search(text.rstrip("\x1a")):
        sample = text[max(start - 20, 0) : start + 20].splitlines()
        shown = next((part for part in sample if not part.isascii()), "")
        caution(
            f"{cause}, and was read as Windows-1252 ({shown!r}); confirm that with "
            f"{option('encoding', 'cp1252')}, or name another encoding"
        )
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, wide encodings show in where the zero bytes of ASCII characters fall.
    head = data[:4096]
    zeros = "".join("0" if head[k::4].count(0) > len(head) / 8 else "x" for k in range(4))
    if zeros in _WIDE:
        return _WIDE[zeros]
    declared = _DECLARED.match(head)
    # A declaration that reads as ASCII cannot be in a wide encoding, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode("ascii")
    return None
