"""Excel workbooks. A sheet becomes CSV, so it is understood exactly as text is."""

import csv
import io
import warnings
import zipfile
import zlib
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.machine.content import one_spelling, require_modest_expansion

_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, ValueError, TypeError, OSError, EOFError)


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK") and b"xl/workbook.xml" in data


def _sheets(data: bytes, *, values: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stated size may be wrong, or absurd
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _as_csv(formulas: Any, values: Any, packed: int) -> bytes:
    text = io.StringIO()
    writer, width = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n"), 0
    for written, cells in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for formula, cell in zip(written, cells, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"the formula in {formula.coordinate} has no stored value; open the file and save it again"
                )
        width = max(width, len(cells))
        writer.writerow([cell.value for cell in cells] + [None] * (width - len(cells) if cells else 0))
        require_modest_expansion(text.tell(), packed)
    return one_spelling(text.getvalue())


def texts_of(data: bytes) -> dict[str, bytes]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            pairs = zip(_sheets(data, values=False), _sheets(data, values=True), strict=True)
            return {values.title: _as_csv(formulas, values, len(data)) for formulas, values in pairs}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is not a workbook that can be read ({error})") from error


def only_sheet(data: bytes) -> bytes:
    texts = [text for text in texts_of(data).values() if text.strip(b'",\n')]
    if len(texts) != 1:
        raise InputError(f"it has {len(texts)} visible sheets that hold something; hide or remove all but one")
    return texts[0]
