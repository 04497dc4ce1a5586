"""Reads one table of a feeder, as people and spreadsheets write it."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from gridchorus.scenarios.errors import InputError
from gridchorus.scenarios.grid import MAX_ELEMENTS
from gridchorus.scenarios.grids.draft import decode, read_bytes, repeated

_SEPARATORS = ",;\t|"
_SYNONYMS = {"from": "from_bus", "to": "to_bus", "r_ohms": "r_ohm", "x_ohms": "x_ohm", "status": "in_service"}
_FLAGS = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}([{0}' ]\d{{3}})+(\{1}\d*)?"
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]
    decimal_mark: str | None
    """None if the table does not show it."""

    def mistake(self, column: str, fault: str) -> InputError:
        return InputError(f"{self.place}: {column} = '{self.cells.get(column, '')}' {fault}")

    def name(self, column: str) -> str:
        if not self.cells.get(column):
            raise self.mistake(column, "is blank. Fill it in, or remove the row.")
        return re.sub(r"^(\d+)[.,]0+$", r"\1", self.cells[column])

    def number(self, column: str, blank: float | None = None) -> float:
        text = self.cells.get(column, "")
        if not text and blank is not None:
            return blank
        if self.decimal_mark is None and _EITHER_WAY.fullmatch(text):
            raise self.mistake(column, "may have decimals or thousands. Add a decimal place, or drop the mark.")
        decimal, thousands = (",", ".") if self.decimal_mark == "," else (".", ",")
        if re.fullmatch(_GROUPED.format(thousands, decimal), text):
            text = re.sub(f"[{thousands}' ]", "", text)
        if thousands in text or not _NUMBER.fullmatch(text := text.replace(decimal, ".")):
            raise self.mistake(column, f"is not a number. Write it like 12{decimal}5, without a unit.")
        return float(text)

    def flag(self, column: str, blank: bool) -> bool:
        text = re.sub(r"[.,]0+$", "", self.cells.get(column, "").lower())
        if text and text not in _FLAGS:
            raise self.mistake(column, "is neither true nor false. Write 1 or 0.")
        return _FLAGS.get(text, blank)


def read_table(path: Path, required: Collection[str], numeric: Collection[str]) -> list[Row]:
    """The header is the first row with the required columns. Empty rows and comments are skipped."""
    text = decode(read_bytes(path))
    for separator in _SEPARATORS:
        lines = _lines(path, text, separator)
        headers = ([_column_name(cell) for cell in cells] for _, cells in lines)
        if header := next((names for names in headers if set(required) <= set(names)), None):
            break
    else:
        raise InputError(f"{path} has no header with the columns {', '.join(required)}. Name them so, in these units.")
    if twice := sorted(repeated(header) - {""}):
        raise InputError(f"{path} has the column {twice[0]} twice. Remove one.")
    rows = []
    for number, cells in lines:
        if next(filter(None, cells)).startswith("#") or [_column_name(cell) for cell in cells] == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(f"{path}:{number}: this row has more cells than the header. Check for decimal commas.")
        if len(cells) < len(header) and any(header[len(cells) :]):
            raise InputError(f"{path}:{number}: this row has fewer cells than the header. Complete or remove it.")
        rows.append((number, {name: cell for name, cell in zip(header, cells, strict=False) if name}))
    mark = _decimal_mark([cells.get(column, "") for _, cells in rows for column in numeric], separator)
    return [Row(f"{path}:{number}", cells, mark) for number, cells in rows]


def _lines(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for count, cells in enumerate(reader):
            if count > MAX_ELEMENTS:
                raise InputError(f"{path} has more than {MAX_ELEMENTS:,} rows. Use a part of the grid.")
            plain = [unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip() for cell in cells]
            if any(plain):
                yield reader.line_num, plain
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: this is not CSV ({error}). Check the quotes.") from None


def _column_name(cell: str) -> str:
    name = "_".join(re.findall(r"[^\W_]+", cell.replace("\N{GREEK CAPITAL LETTER OMEGA}", "ohm").lower()))
    return _SYNONYMS.get(name, name)


def _decimal_mark(numbers: list[str], separator: str) -> str | None:
    """The last mark of the first number that can be read in only one way."""
    for text in numbers:
        marks = re.findall(r"[.,]", text)
        if marks and not _EITHER_WAY.fullmatch(text):
            return marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]
    return "." if separator == "," and not any("," in text for text in numbers) else None
