"""From a path to bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastcure import limits
from fastcure.errors import DataError

PathLike = str | os.PathLike[str]

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def as_path(path: PathLike) -> Path:
    """A path with `~` expanded."""
    return Path(os.path.expanduser(path))


def read_bytes(path: Path) -> bytes:
    """The contents of a file, decompressed if need be."""
    try:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, path.name)
            data = _drain(file, path.name)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror or error}.") from None
    for magic, opener in _COMPRESSED.items():
        if re.match(magic, data):
            try:
                with opener(io.BytesIO(data)) as file:
                    data = _drain(file, path.name)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"{path.name} is damaged or cut short ({error}). Copy it again.") from None
            break
    if not data:
        raise DataError(f"{path.name} is empty. Save or export it again.")
    return data


def _drain(file: Any, name: str) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(1 << 24):
        size += len(chunk)
        check_bytes(size, name)
        chunks.append(chunk)
    return b"".join(chunks)


def check_bytes(size: int, name: str) -> None:
    """Refuse a file past the limit on size."""
    if size > limits.MAX_FILE_BYTES:
        raise DataError(
            f"{name} holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes. "
            "Split it by stratum, or keep only the columns that you need."
        )


def check_shape(rows: int, columns: int, name: str) -> None:
    """Refuse a table past the limits on rows and columns."""
    for count, limit, what in ((rows, limits.MAX_ROWS, "rows"), (columns, limits.MAX_COLUMNS, "columns")):
        if count > limit:
            raise DataError(f"{name} has {count:,} {what}, and the limit is {limit:,}. Use fewer {what}.")


def decode(data: bytes, name: str, notes: list[str], encoding: str | None = None) -> str:
    """Text with `\\n` line ends. A byte-order mark settles the encoding, then `encoding`, then UTF-8."""
    declared = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding or _wide(data))
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise DataError(f"`encoding` is {encoding!r}, which is unknown. Try cp1252 or utf-8.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        western = None if declared else _western(data)
        if western is None:
            raise DataError(
                f"line {line} of {name} is not {declared or 'UTF-8'} text. Save the file as UTF-8, or give "
                "its `encoding`, such as cp1250, cp1251, gbk or cp932."
            ) from None
        text, word = western
        notes.append(
            f"{name} is not UTF-8, so it was read as Windows-1252. If {word!r} in line {line} looks wrong, "
            "give the `encoding`."
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("\ufeff").removesuffix("\x1a")


def _wide(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte beside each Latin letter."""
    even, odd = data[:400:2], data[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.7 * len(even) and not odd.count(0) else None


def _western(data: bytes) -> tuple[str, str] | None:
    """The text as Windows-1252 and its first accented word, unless that reading is implausible."""
    if re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]", data):  # another script, or partly UTF-8
        return None
    try:
        text = data.decode("cp1252")
    except UnicodeError:
        return None
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    before, after = re.split(r"[\s,;\"]", text[max(at - 20, 0) : at]), text[at + 1 : at + 20]
    return text, before[-1] + text[at] + re.split(r"[\s,;\"]", after)[0]


def snake_case(name: str) -> str:
    """`Year of diagnosis (75-07)` becomes `year_of_diagnosis_75_07`."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
