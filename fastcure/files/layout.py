"""Finding the table among titles, units, totals and footnotes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastcure.errors import DataError
from fastcure.files.cells import MISSING, is_number, plain, to_number
from fastcure.files.names import header_score
from fastcure.files.options import Reading
from fastcure.files.text import counted

TOP = 100  # the header is among this many rows
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|totale?|totaal):?")


def text_of(cell: Any) -> str:
    """A cell as clean text."""
    return plain(cell) if isinstance(cell, str) else "" if pd.isna(cell) else f"{cell:.15g}"


def filled(row: Sequence[Any]) -> list[str]:
    """The cells of a row that hold something."""
    return [text for text in map(text_of, row) if text]


def is_remark(row: Sequence[Any]) -> bool:
    """Whether a row is one sentence or comment, and no data."""
    cells = filled(row)
    return len(cells) == 1 and (cells[0][0] in "#*`" or (" " in cells[0] and not is_number(cells[0])))


def row_score(row: Sequence[Any], reading: Reading) -> tuple[int, int]:
    """A header has more roles, and then more different words, than the other rows."""
    cells = filled(row)
    return header_score(cells, reading.named), len({cell for cell in cells if not is_number(cell)})


def find_header(rows: Sequence[Sequence[Any]], reading: Reading) -> int:
    """The position of the row of column names."""
    if not any(map(filled, rows)):
        raise DataError(f"{reading.name} has no table in its first {TOP} rows.")
    scores = [row_score(row, reading) for row in rows]
    at = scores.index(max(scores))
    names = filled(rows[at])
    above = [cells for cells in map(filled, rows[:at]) if cells]
    data_above = any(len(cells) >= max(len(names), 3) and any(map(is_number, cells)) for cells in above)
    if not scores[at][0] and (data_above or 2 * sum(map(is_number, names)) >= max(len(names), 1) or not names):
        raise DataError(
            f"{reading.name} has no row of column names. Add one or, for a SEER*Stat export, give its .dic file."
        )
    if above:
        reading.notes.append(f"Skipped {counted(len(above), 'row')} above the column names.")
    return at


def table(header: Sequence[Any], body: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The body under its column names, without the rows and columns that hold no data."""
    names = [" ".join(text_of(cell).split()) for cell in header]
    blank = np.column_stack([_equal(body[column], "") for column in body])
    repeats = np.ones(len(body), bool)
    for column, name in zip(body, names, strict=True):
        if name and repeats.any():
            repeats &= _equal(body[column], name)
    if len(names) > 1 and repeats.any():
        reading.notes.append(f"Skipped {counted(int(repeats.sum()), 'row')} that repeated the column names.")
        blank[repeats] = True
    used = [at for at, name in enumerate(names) if name or not blank[:, at].all()]
    body = body.iloc[:, used].set_axis([names[at] or f"column_{at + 1}" for at in used], axis=1)
    if blank.all(axis=1).any():
        body = body[~blank.all(axis=1)]
    check_names(body, reading)

    def skip(row: int, what: str) -> pd.DataFrame:
        reading.notes.append(f"Skipped row {body.index[row]}, which holds {what}.")
        return body.iloc[1:] if row == 0 else body.iloc[:-1]

    while len(body) > 1 and len(used) > 1 and is_remark(body.iloc[-1]) and _stands_alone(body, -1):
        body = skip(-1, "a remark")
    if len(body) > 1 and _is_total(body):
        body = skip(-1, "totals")
    if len(body) > 1 and _is_units(body):
        body = skip(0, "units")
    return body


def check_names(frame: pd.DataFrame, reading: Reading) -> None:
    """Refuse two columns of one name."""
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"two columns of {reading.name} are named {repeated!r}. Rename one.")


def _equal(column: pd.Series, text: str) -> np.ndarray:
    if column.dtype.kind != "O":
        return column.isna().to_numpy() if not text else np.zeros(len(column), bool)
    which, values = pd.factorize(column)
    same = [isinstance(value, str) and plain(value) == text for value in values.tolist()]
    return np.array([*same, not text])[which]


def _stands_alone(body: pd.DataFrame, row: int) -> bool:
    """Whether no word of this row is a label elsewhere in its column."""
    words = {name: text_of(cell) for name, cell in body.iloc[row].items() if not is_number(cell)}
    return all(_equal(body[name], word).sum() == 1 for name, word in words.items() if word)


def _is_total(body: pd.DataFrame) -> bool:
    cells = [text_of(cell) for cell in body.iloc[-1]]
    if not any(map(_TOTAL.fullmatch, cells)) or not _stands_alone(body, -1):
        return False
    if "" in cells:
        return True
    for name, cell in zip(body, cells, strict=True):
        if cell.isdecimal():
            total = pd.to_numeric(body[name].iloc[:-1], errors="coerce").sum()
            if len(body) > 2 and total > 1 and total == to_number(cell, "."):
                return True
    return False


def _is_units(body: pd.DataFrame) -> bool:
    """Whether the first row has no number, but has words above columns of numbers."""
    cells = [text_of(cell) for cell in body.iloc[0]]
    if any(is_number(cell) or (cell and cell.lower() in MISSING) for cell in cells):
        return False
    below = [filled(body[name].iloc[1:TOP]) for name in body]
    over_numbers = [cell for cell, rest in zip(cells, below, strict=True) if rest and all(map(is_number, rest))]
    enough = any(over_numbers) and (len(over_numbers) > 1 or bool(re.match(r"[(\[%]", over_numbers[0])))
    return enough and _stands_alone(body, 0)
