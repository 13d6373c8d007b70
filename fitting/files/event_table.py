"""Tables with a row for each event, as FlowJo exports them."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import SAMPLE_CHANNEL, Channel, Events
from fitting.files.numbers import is_number
from fitting.files.table import Table
from fitting.files.table_file import read_table
from fitting.files.text import detect_encoding, read_start
from fitting.files.workbook import is_workbook

HEAD_BYTES = 2**20  # enough to see a table's format; the rest of a larger table of events streams
_CHUNK_ROWS = 200_000  # bounds the parser's memory


def events_from_table(table: Table, required: bool = True) -> Events:
    """A column of remarks is no channel. A column of samples' names is one, which numbers them as they come.

    Unless values are `required`, every column is read as numbers, and a blank cell is NaN.
    """
    is_numeric = [any(is_number(row[column]) for row in table.rows) for column in range(len(table.header))]
    if not (required and any(is_numeric)):
        is_numeric = [True] * len(table.header)
    columns = [i for i, name in enumerate(table.header) if is_numeric[i] or SAMPLE_CHANNEL.fullmatch(name)]

    @functools.cache
    def numbers(channel: int) -> Floats:
        column = columns[channel]
        if is_numeric[column]:
            return table.numbers(column, required)
        codes, _ = pd.factorize(np.array([row[column] for row in table.rows]))
        return codes.astype(np.float64)

    return Events(table.source, len(table.rows), _channels([table.header[column] for column in columns]), numbers)


def events_from_frame(frame: pd.DataFrame, source: str) -> Events:
    def column(index: int) -> Floats:
        try:
            return frame.iloc[:, index].to_numpy(dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{source}: the column '{frame.columns[index]}' does not hold numbers.") from None

    return Events(source, len(frame), _channels([str(name) for name in frame.columns]), column)


def is_read_whole(path: Path) -> bool:
    """Whether the first `HEAD_BYTES` are all there is to read."""
    return is_workbook(path) or path.stat().st_size <= HEAD_BYTES


def read_numbers(path: Path) -> pd.DataFrame:
    """A table of numbers under lower-case names; a blank cell is NaN."""
    head = read_table(path, HEAD_BYTES)
    columns = (
        events_from_table(head, required=False) if is_read_whole(path) else stream_events(path, head, required=False)
    )
    for key in filter(None, head.keys):
        head.find(key)  # refuses a repeated name
    return pd.DataFrame({key.replace(" ", "_"): columns.column(index) for index, key in enumerate(head.keys) if key})


def stream_events(path: Path, head: Table, required: bool = True) -> Events:
    """A large table through pandas' parser, in the format that its first lines showed."""
    chunks = []
    try:
        with pd.read_csv(
            path,
            sep=head.delimiter,
            decimal=head.decimal or ".",
            encoding=detect_encoding(read_start(path, HEAD_BYTES)),
            header=None,
            skiprows=head.header_line,
            skipinitialspace=True,
            dtype=np.float64,
            chunksize=_CHUNK_ROWS,
        ) as reader:
            for chunk in reader:
                values = chunk.dropna(how="all").to_numpy()
                if values.shape[1] != len(head.header) or np.isnan(values).any():
                    raise ValueError("irregular rows")
                chunks.append(values)
    except ValueError:
        return events_from_table(read_table(path), required)  # slower, but it reads more forms and names the line

    def column(index: int) -> Floats:
        return np.concatenate([values[:, index] for values in chunks])

    return Events(str(path), sum(map(len, chunks)), _channels(head.header), column)


def _channels(header: list[str]) -> tuple[Channel, ...]:
    """FlowJo joins a channel's name and label with a double colon."""
    return tuple(Channel(name.strip(), label.strip()) for name, _, label in (text.partition("::") for text in header))
