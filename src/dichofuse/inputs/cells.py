"""Cells as people type them to numbers or labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dichofuse.exceptions import InputError
from dichofuse.inputs.columns import is_really_numeric

DASHES = frozenset(["-", "--", "---", "–", "—", "?", ".", ""])
MISSING = DASHES.union(
    ["na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "nan", "null", "#null!", "\\n"]
)
MISSING_NUMBER = frozenset(["none", "missing", "nil", "unknown"])  # these can be real categories


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    whole = rf"(?:{thousands}|{lakhs}|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b")
SPREADSHEET_TEXT = re.compile(r"""^(?:'([-+\d.,]+)|="(.*)")$""")  # '123 and ="123"
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
LOOK_ALIKES = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(33, 127)}  # full width
PLAIN = INVISIBLE | LOOK_ALIKES


def tidy(text: str) -> str:
    """Remove stray spaces and invisible marks, and make full-width characters plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(PLAIN)
    text = " ".join(text.split())
    return SPREADSHEET_TEXT.sub(r"\1\2", text) if text[:1] in "'=" else text


def name_key(name: Any) -> str:
    return tidy(str(name)).casefold()


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark shown by the first cell that is a number in only one convention."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell or not cell.isascii()):
            fits = [mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(tidy(cell))]
            if len(fits) == 1:
                return fits[0]
    return None


def convert_column(
    cells: Sequence[Any],
    lines: Sequence[int],
    where: str,
    *,
    decimal: str | None,
    labels: bool,
    missing: Collection[str],
) -> pd.Series:
    """Turn a column into numbers if it is numbers, and into tidy text if it is text.

    Parameters
    ----------
    lines, where
        Each cell's line number, and the file and column, for messages.
    decimal
        The decimal mark, or None if the file does not show it.
    labels
        Whether the column is known to hold labels, so that numbers may mix with text.
    missing
        Further spellings of a missing value.
    """
    codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    texts = [tidy(c) if isinstance(c, str) else "" if pd.isna(c) else str(c) for c in distinct]
    absent_texts = MISSING | {name_key(word) for word in missing}
    pattern, group = NUMBERS[decimal or "."], "." if decimal == "," else ","
    to_python = str.maketrans(dict.fromkeys(f"{group} '’") | {decimal or ".": "."})

    def line(index: int) -> int:
        return lines[int(np.argmax(codes == index))]

    numbers, absent, stray = np.full(len(texts), np.nan), np.zeros(len(texts), bool), []
    for i, (cell, text) in enumerate(zip(distinct, texts, strict=True)):
        if text.casefold() in absent_texts:
            absent[i] = True
        elif isinstance(cell, int | float):
            numbers[i] = cell
        elif pattern.fullmatch(text):
            if decimal is None and not labels and ("." in text or "," in text):
                raise InputError(
                    f"{where}, line {line(i)}: {text!r} may have a decimal mark or a thousands "
                    'separator. Say which mark is decimal, with --decimal "." or --decimal ",".'
                )
            numbers[i] = float(text.translate(to_python))
        elif text.casefold().lstrip("+-") in ("inf", "infinity"):
            numbers[i] = float(text)
        elif text.casefold() not in MISSING_NUMBER:
            stray.append(i)
    numbers[np.isin(numbers, pd.to_numeric(list(missing), errors="coerce"))] = np.nan
    if not stray and (absent.all() or not np.isnan(numbers).all()):
        return pd.Series(numbers[codes])

    counts = np.bincount(codes)[~absent]
    if stray and not labels and is_really_numeric(np.array(texts, object)[~absent], counts):
        text, at = texts[stray[0]], line(stray[0])
        advice = "Correct it, declare it missing with --na-values, or use C() for categories."
        if DATE.match(text):
            advice = "Turn dates into numbers, such as days since a start."
        elif at == lines[-1]:
            advice = f"Remove it if it is a note below the table. Otherwise: {advice}"
        raise InputError(f"{where}, line {at}: {text[:60]!r} is not a number. {advice}")
    words = np.array(texts, dtype=object)
    words[absent] = None
    return pd.Series(words[codes], dtype=object)


def unify_spelling(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """Give labels that differ only in letter case the first column's commonest spelling."""
    spelling: dict[str, Any] = {}
    for column in columns:
        for label, _ in Counter(column.dropna()).most_common():
            spelling.setdefault(name_key(label), label)
    first = columns[0]
    order = first.cat.categories if isinstance(first.dtype, pd.CategoricalDtype) else []
    keys = dict.fromkeys(
        [key for key in map(name_key, order) if key in spelling] + sorted(spelling)
    )
    levels = pd.CategoricalDtype([spelling[key] for key in keys])
    return [
        column.astype(object)
        .map({label: spelling[name_key(label)] for label in column.dropna().unique()})
        .astype(levels)
        for column in columns
    ]
