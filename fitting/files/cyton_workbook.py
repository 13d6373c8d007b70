"""The workbooks of the Cyton Solver: for each condition a row of its name and times, then one for each generation."""

from collections.abc import Sequence
from typing import NamedTuple

from fitting.base.errors import InputError
from fitting.files.numbers import is_number
from fitting.files.table import Row, Table

_MOST_TITLES = 2  # rows above the first block
_FEWEST_GENERATIONS = 2


class _Block(NamedTuple):
    line: int
    head: list[str]  # the condition, and each well's time
    generations: list[list[str]]


def cyton_table(rows: Sequence[Row], source: str, delimiter: str | None) -> Table | None:
    """As a wide count table with a row for each well. None if the rows are not such blocks."""
    body = _from_the_first_block(rows)
    if body is None:
        return None
    blocks = _blocks(body, source)
    most_generations = max(len(block.generations) for block in blocks)
    wells, lines = [], []
    for line, head, generations in blocks:
        padding = [""] * (most_generations - len(generations))
        for column in range(1, max(map(len, [head, *generations]))):
            counts = [_cell(cells, column) for cells in generations]
            if any(counts):
                wells.append([head[0], _cell(head, column), str(len(generations) - 1), *counts, *padding])
                lines.append(line)
    header = ["condition", "time_hours", "last generation", *(f"generation {i}" for i in range(most_generations))]
    return Table(source, header, wells, lines, delimiter=delimiter)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _is_head(cells: list[str]) -> bool:
    return bool(cells[0]) and len(cells) > 2 and is_number(cells[1])


def _from_the_first_block(rows: Sequence[Row]) -> list[Row] | None:
    """Without the titles above it, and without empty columns on the left."""
    margin = min((next(i for i, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    rows = [(line, cells[margin:]) for line, cells in rows]
    first = next((index for index, (_, cells) in enumerate(rows[: _MOST_TITLES + 1]) if _is_head(cells)), None)
    if first is None:
        return None
    are_titles_above = all(sum(map(bool, cells)) <= 1 for _, cells in rows[:first])
    below = rows[first + 1 : first + 1 + _FEWEST_GENERATIONS]
    are_generations_below = len(below) == _FEWEST_GENERATIONS and not any(cells[0] for _, cells in below)
    return rows[first:] if are_titles_above and are_generations_below else None


def _blocks(rows: list[Row], source: str) -> list[_Block]:
    blocks: list[_Block] = []
    for line, cells in rows:
        if cells[0]:
            blocks.append(_Block(line, head=cells, generations=[]))
        elif line == blocks[-1].line + len(blocks[-1].generations) + 1:
            blocks[-1].generations.append(cells)
        else:
            raise InputError(
                f"{source}, line {line - 1}: an empty row stands among the generations, whose places number them. "
                "Remove it or, if it is a generation, fill it with 0 or NA."
            )
    return blocks
