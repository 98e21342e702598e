"""Excel workbooks. openpyxl reads a sheet, which then goes the way of any table."""

import csv
import io
import warnings
import zipfile

from cvmgraph._support.caution import caution
from cvmgraph._support.errors import Error, InvalidValueError, MissingPackageError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.optional import optional_module


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheet_text(name: str, data: bytes, title: str) -> str:
    """The sheet with this title, or else the largest, with tabs between cells."""
    try:
        sheets = _sheets(name, data)
    except MissingPackageError as error:
        raise MissingPackageError(
            f"{name} is an Excel workbook (xlsx); save the sheet as CSV. Otherwise {error}"
        ) from None
    except Error:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InvalidValueError(
            f"{name} is a damaged Excel workbook ({error}); save the sheet as CSV"
        ) from None
    chosen = max(sheets, key=lambda key: (key.lower() == title, len(sheets[key])), default="")
    if len(sheets) > 1 and chosen.lower() != title:
        caution(f"{name}: only the sheet {chosen!r} was read; call the one to read {title!r}")
    return sheets.get(chosen, "")


def _sheets(name: str, data: bytes) -> dict[str, str]:
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    require_memory(10 * unpacked, f"reading {name}", "save the sheet as CSV")
    openpyxl, sheets = optional_module("openpyxl", "tables"), {}
    # It warns of styles and extensions, which hold no data.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet.values)
            if sheet.sheet_state == "visible" and text.getvalue().strip(' \t\n"'):
                sheets[sheet.title] = text.getvalue()
    return sheets
