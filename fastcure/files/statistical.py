"""Files whose columns have types: Parquet, Stata, SAS and R."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from fastcure.errors import DataError
from fastcure.files.options import Reading, listed, optional
from fastcure.files.text import check_bytes, check_shape
from fastcure.files.workbook import pick


def read_parquet(data: bytes, reading: Reading) -> pd.DataFrame:
    """A Parquet file."""
    file = optional("pyarrow.parquet", "parquet", "reading Parquet").ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_shape(about.num_rows, about.num_columns, reading.name)
    check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)), reading.name)
    frame = file.read().to_pandas(date_as_object=False)
    return frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])


def read_stata(data: bytes, reading: Reading) -> pd.DataFrame:
    """A .dta file. A variable becomes categories where each of its values has a label."""
    with warnings.catch_warnings(action="ignore"):
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        _apply_labels(data, frame, list(frame.columns), reading)
    return frame


def _apply_labels(data: bytes, frame: pd.DataFrame, names: list[str], reading: Reading) -> None:
    try:
        labelled = pd.read_stata(io.BytesIO(data), columns=names, order_categoricals=False)
    except ValueError:  # pandas refuses repeated labels, so find the variables that have them
        if len(names) == 1:
            reading.notes.append(f"Column {names[0]!r} keeps its codes, because two of them have one label.")
        else:
            _apply_labels(data, frame, names[: len(names) // 2], reading)
            _apply_labels(data, frame, names[len(names) // 2 :], reading)
        return
    for name, labels in labelled.items():
        if labels.dtype == "category" and all(isinstance(label, str) for label in labels.cat.categories):
            frame[name] = labels


def read_sas(data: bytes, reading: Reading) -> pd.DataFrame:
    """A .sas7bdat or transport file."""
    readstat = optional("pyreadstat", "sas", "reading a SAS file")
    read = readstat.read_xport if data.startswith(b"HEADER RECORD") else readstat.read_sas7bdat
    return read(io.BytesIO(data), dates_as_pandas_datetime=True, encoding=reading.encoding)[0]


def read_r(data: bytes, reading: Reading) -> pd.DataFrame:
    """An .rds or .RData file with a data frame in it. No R code is run."""
    rdata = optional("rdata", "rdata", "reading an R data file")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _moments(days, 86_400),
        "POSIXct": lambda seconds, _: _moments(seconds, 1),
    }
    with warnings.catch_warnings(action="ignore"):  # of classes such as tibble, which need no conversion
        parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RD") else ".rds")
        content = rdata.conversion.convert(parsed, classes, default_encoding=reading.encoding or "utf-8")
    if isinstance(content, pd.DataFrame):
        return content
    objects = content.items() if isinstance(content, dict) else ()
    frames = {str(name): value for name, value in objects if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{reading.name} holds no data frame. Save one with saveRDS().")
    if reading.sheet is not None:
        return frames[pick(list(frames), reading, "data frame")]
    if len(frames) > 1:
        raise DataError(f"{reading.name} holds several data frames: {listed(frames)}. Name one as `sheet`.")
    return next(iter(frames.values()))


def _moments(counts: Any, seconds_each: int) -> np.ndarray:
    seconds = np.ma.filled(np.ma.asarray(counts).astype(float), np.nan) * seconds_each
    return pd.to_datetime(np.where(np.isfinite(seconds), seconds, np.nan), unit="s").to_numpy()
