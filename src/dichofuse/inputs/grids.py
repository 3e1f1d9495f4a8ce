"""Find the table in a grid of cells: a delimited text file or a worksheet."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from dichofuse.exceptions import DataWarning, InputError
from dichofuse.inputs.cells import name_key
from dichofuse.inputs.wording import suggestion

Row = tuple[int, Sequence[Any]]  # a line number and its cells
HEADER_SEARCH = 100  # rows
TOTALS = re.compile(r"(grand |sub)?totals?:?|sum|mean|average|summe|gesamt")
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Grid(NamedTuple):
    """The wanted columns' cells, each row's line number, and some cells of all columns."""

    columns: dict[str, Sequence[Any]]
    lines: list[int]
    other_cells: list[Any]


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Follow a byte-order mark or the look of UTF-16, then try UTF-8, then a code page.

    UTF-8 comes before ``encoding``, which may be meant for the other file only.
    """
    codec = next((codec for mark, codec in MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if not codec and head.count(0) > len(head) / 4:
        codec = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "a".encode(encoding or "ascii")
    except LookupError:
        raise InputError(f"There is no text encoding called {encoding!r}.") from None
    for attempt in [codec] if codec else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(attempt)
        except UnicodeError:
            continue
        if "\0" in text.rstrip("\0"):
            raise InputError(f"{name} is not a text table, nor any other format that can be read.")
        if not encoding and attempt == "cp1252":
            warnings.warn(
                f"{name} is not UTF-8, and was read as Windows-1252. If names or labels look "
                "wrong, give its code page with --encoding.",
                DataWarning,
                stacklevel=2,
            )
        return text.rstrip("\0\x1a")
    expected = codec or encoding or "UTF-8"
    raise InputError(f"{name} is not {expected} text. Give its code page with --encoding.")


def split_text(text: str, name: str, wanted: Collection[str]) -> tuple[Iterator[Row], str]:
    """Split text into rows at the delimiter under which a line has the most wanted names."""

    def rows(source: str, delimiter: str, strict: bool) -> Iterator[Row]:
        lines = io.StringIO(source, newline="")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                # A quote that is never closed swallows the rows after it.
                if strict and any(
                    c.count("\n") and c.count(delimiter) > 3 * len(cells) for c in cells
                ):
                    raise csv.Error("a quote seems to be left open")
                yield reader.line_num, cells
        except csv.Error as error:
            if strict:
                raise InputError(f"{name}, near line {reader.line_num}: {error}.") from None

    def fit(delimiter: str) -> tuple[int, int]:
        head = list(islice(rows(text[:1_000_000], delimiter, False), HEADER_SEARCH))
        if not head:
            return 0, 0
        header = head[find_header(head, wanted)][1]
        return matches(header, wanted), len(header)

    delimiter = max(",;\t|", key=fit)
    if fit(delimiter)[1] == 1 and fit(" ")[0] > fit(delimiter)[0]:
        delimiter = " "
    return rows(text, delimiter, '"' in text), delimiter


def matches(cells: Sequence[Any], wanted: Collection[str]) -> int:
    return len(set(map(name_key, cells)) & set(map(name_key, wanted)))


def find_header(head: Sequence[Row], wanted: Collection[str]) -> int:
    """The first row with the most wanted names, or failing any, the first of the widest rows."""
    found = [matches(cells, wanted) for _, cells in head]
    scores = found if any(found) else [sum(map(_filled, cells)) for _, cells in head]
    return scores.index(max(scores))


def locate(header: Sequence[Any], wanted: Iterable[str], name: str) -> dict[str, int]:
    """Each wanted column's position. An exact name wins over one in another letter case."""
    positions = {}
    for column in wanted:
        found = [i for i, cell in enumerate(header) if str(cell).strip() == column]
        found = found or [i for i, cell in enumerate(header) if name_key(cell) == name_key(column)]
        if not found:
            others = suggestion(column, filter(_filled, header))
            raise InputError(f"{name} has no column {column!r}. {others}")
        if len(found) > 1:
            raise InputError(f"{name} has {len(found)} columns named {column!r}.")
        positions[column] = found[0]
    return positions


def _filled(cell: Any) -> bool:
    return cell is not None and str(cell).strip() != ""


def extract(rows: Iterator[Row], name: str, wanted: Sequence[str], ragged: bool) -> Grid:
    """Skip titles and empty rows, and collect the wanted columns.

    ``ragged`` allows rows of any length, as in a worksheet, where cells cannot slip sideways.
    """
    rows = (row for row in rows if any(map(_filled, row[1])))
    head = list(islice(rows, 2 * HEADER_SEARCH))
    if not head:
        raise InputError(f"{name} is empty.")
    start = find_header(head[:HEADER_SEARCH], wanted)
    header, body = list(head[start][1]), head[start + 1 :]
    if not ragged and _has_row_names(header, body):
        header.insert(0, "")
    positions = list(locate(header, wanted, name).values())
    width = max(i for i, cell in enumerate(header) if _filled(cell)) + 1
    usual = max({len(cells) for _, cells in body} or {0}, key=[len(c) for _, c in body].count)

    kept, lines = [], []
    for line, cells in chain(body, rows):
        if not ragged and len(cells) != len(header):
            if str(cells[0]).startswith("#"):
                continue
            if len(cells) < width or any(map(_filled, cells[width:])) or len(cells) > usual:
                raise InputError(
                    f"{name}, line {line}: {len(cells)} fields, where the header has {width}. "
                    "Remove notes from the table, and quote values that hold the delimiter."
                )
        kept.append([cells[i] if i < len(cells) else None for i in positions])
        lines.append(line)
    if not kept:
        raise InputError(f"{name} has a header but no rows.")
    label = next(filter(_filled, cells))
    if TOTALS.fullmatch(name_key(label)) and not any(label in row for _, row in body[:-1]):
        raise InputError(f"{name}, line {lines[-1]}: remove the summary row {label!r}.")
    columns = dict(zip(wanted, zip(*kept, strict=True), strict=True))
    return Grid(dict(columns), lines, [cell for _, row in body for cell in row])


def _has_row_names(header: Sequence[Any], body: Sequence[Row]) -> bool:
    """R's write.table gives each row a distinct name, and the header no cell for it."""
    return (
        all(len(cells) == len(header) + 1 for _, cells in body)
        and any(_filled(cells[-1]) for _, cells in body)
        and len({cells[0] for _, cells in body}) == len(body)
    )
