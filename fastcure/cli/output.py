"""Where results go: a file, or a table to read."""

import os
import re
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fastcure.cli.command import printable, tell
from fastcure.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _FIRST_ROWS = 60, 30
_PROSE = ("message", "reasons", "advice")  # columns that are shown as footnotes
_SPARE = ("bic", "loglik", "cure_se", "aic", "se")  # what a narrow terminal does without, in this order

output_option = click.option(
    "--output", "-o", metavar="PATH", help="Write a .csv, .tsv, .json, .parquet or .xlsx file; '-' prints CSV."
)
level_option = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    metavar="P",
    help="Of the intervals.  [default: 0.95]",
)


def check_outputs(
    *inputs: str | Path | None, tables: tuple[str | None, ...] = (), files: tuple[str | None, ...] = ()
) -> None:
    """Refuse, before long work, a path that cannot be written or would replace an input."""
    from fastcure.files.writer import check_output

    if "-" in files:
        raise DataError("only a table can go to '-'. Give the name of a file.")
    for table in tables:
        if table is not None:
            check_output(table)
    given = click.get_current_context().params
    inputs += (given.get("rates"), given.get("background_rates"))
    taken = {os.path.realpath(os.path.expanduser(path)): "an input" for path in inputs if path is not None}
    for path in (*tables, *files):
        if path is None:
            continue
        target = Path(os.path.realpath(os.path.expanduser(path)))
        if str(target) in taken:
            raise DataError(f"cannot write {path}: it is {taken[str(target)]}. Give another name.")
        taken[str(target)] = "named twice"
        if path == "-" or (os.path.exists(path) and not (target.is_file() or target.is_dir())):
            continue
        if target.is_dir():
            raise DataError(f"cannot write {path!r}: it is a folder. Give the name of a file.")
        if not target.parent.is_dir():
            raise DataError(f"cannot write {path}: its folder does not exist.")
        if not os.access(target.parent, os.W_OK):
            raise DataError(f"cannot write {path}: its folder is read-only.")


def deliver(frame: "pd.DataFrame", output: str | None) -> None:
    """Write the table where `--output` says, or else show it."""
    from fastcure.files.text import counted
    from fastcure.files.writer import write_table

    if output is None:
        return show(frame)
    write_table(frame, output)
    if output != "-":
        tell(f"Wrote {counted(len(frame), 'row')} to {output}.")


def say(text: str) -> None:
    """Write text to standard output, whatever characters its encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def show(frame: "pd.DataFrame") -> None:
    """Print a table to read. Only a terminal gets less than all of it, and is told so."""
    from fastcure.report.cells import cells

    terminal, total = sys.stdout.isatty(), len(frame)
    if terminal and total > _MOST_ROWS:
        frame = frame.head(_FIRST_ROWS)
    notes: dict[str, int] = {}
    columns = {}
    for name, column in frame.items():
        if name not in _PROSE:
            columns[name] = _aligned(str(name), cells(column), column.dtype.kind in "fiu", terminal)
    if prose := [name for name in _PROSE if name in frame]:
        texts = [" ".join(filter(None, row)) for row in frame[prose].fillna("").itertuples(index=False)]
        marks = [f"[{notes.setdefault(text, len(notes) + 1)}]" if text else "" for text in texts]
        columns |= {prose[0]: _aligned("note", marks, False, terminal)} if notes else {}

    width, hidden = shutil.get_terminal_size().columns, []
    for name in _SPARE if terminal else ():
        if name in columns and sum(len(body[0]) + 2 for _, body in columns.values()) > width + 2:
            hidden.append(name)
            del columns[name]
    depth = max(len(head) for head, _ in columns.values())
    stacked = [[" " * len(head[0])] * (depth - len(head)) + head + body for head, body in columns.values()]
    lines = ["  ".join(row).rstrip() for row in zip(*stacked, strict=True)]
    if notes:
        lines += ["", *(_footnote(number, text, width if terminal else None) for text, number in notes.items())]
    say("\n".join(lines))
    left_out = [f"{total - len(frame):,} more rows"] * (len(frame) < total) + hidden
    if left_out:
        tell(f"Not shown: {', '.join(left_out)}. For everything, give --output or use a pipe.")


def _aligned(title: str, body: list[str], numeric: bool, fold: bool) -> tuple[list[str], list[str]]:
    """The lines of a column's title and its cells, all of one width. A long title may fold at underscores."""
    body = [cell.replace("\n", " ") for cell in body]
    width, head = max(map(len, body), default=0), [""]
    for word in re.findall(r"[^_]*_|[^_]+", title) if fold else [title]:
        if head[-1] and len(head[-1] + word) > max(width, len(title) // 3, 8):
            head.append("")
        head[-1] += word
    width = max(width, *map(len, head))
    pad: Any = str.rjust if numeric else str.ljust
    return [pad(line, width) for line in head], [pad(cell, width) for cell in body]


def _footnote(number: int, text: str, width: int | None) -> str:
    line = f"[{number}] {text}"
    return line if width is None else click.wrap_text(line, width, subsequent_indent="    ")
