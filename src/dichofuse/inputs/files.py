"""Read the columns that a fit needs from two files, in whatever format they were saved."""

import os
import warnings
import zipfile
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dichofuse.exceptions import DataWarning, DichofuseError, InputError
from dichofuse.inputs import grids
from dichofuse.inputs.cells import convert_column, decimal_mark, name_key, unify_spelling
from dichofuse.inputs.formula import Formula
from dichofuse.inputs.rule import label_key, parse_rule
from dichofuse.inputs.wording import listed

MAX_BYTES = 2**30
MAX_CELLS = 2 * 10**8  # in the columns used, for formats that compress
STATISTICAL = {".dta": "dta", ".xpt": "xport", ".sas7bdat": "sas7bdat", ".sav": "sav"}
REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF document, not a table",
}


@dataclass(frozen=True)
class Request:
    """What to read from one file, and how."""

    columns: Sequence[str]
    labels: Collection[str]
    decimal: str | None
    encoding: str | None
    missing: Sequence[str]
    codes: Mapping[str, Collection[str]]  # codes that are wanted in place of their value labels


def read_files(
    formula: str,
    target: str | os.PathLike[str],
    external: str | os.PathLike[str],
    *,
    indicator: str,
    rule: str | Mapping[Any, str],
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Sequence[str] = (),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read two files into the data frames that `fit` takes.

    Parameters
    ----------
    formula, indicator, rule
        As in `fit`. Only the columns they name are read, whatever their letter case.
    target, external : path
        CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS files. ``"book.xlsx::Sheet"`` picks a sheet.
    decimal : {".", ","}, optional
        Needed only where a file does not show its decimal mark.
    encoding : str, optional
        The code page of text files that are not Unicode.
    na_values : sequence of str
        Further spellings of a missing value, such as ``"-999"``.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    parsed = Formula(formula)
    covariates, labels = parsed.covariates(), parsed.declared_categorical
    missing = [na_values] if isinstance(na_values, str) else list(map(str, na_values))
    request = Request(parsed.outcome_columns() + covariates, labels, decimal, encoding, missing, {})
    first = _read(os.fspath(target), request)
    second = _read(
        os.fspath(external),
        replace(
            request,
            columns=[indicator, *covariates],
            labels=labels | {indicator},
            codes={indicator: parse_rule(rule).categories},
        ),
    )
    for name in covariates:
        if first[name].dtype.kind == second[name].dtype.kind == "O":
            first[name], second[name] = unify_spelling([first[name], second[name]])
    return first, second


def _read(location: str, request: Request) -> pd.DataFrame:
    file, _, sheet = (location, "", "") if os.path.exists(location) else location.partition("::")
    path = Path(file).expanduser()
    request = replace(request, columns=list(dict.fromkeys(request.columns)))
    if not path.is_file():
        raise InputError(f"{file} is {'not a file' if path.exists() else 'not found'}.")
    try:
        _check_size(path.stat().st_size, file)
        with path.open("rb") as stream:
            start = stream.read(32)
        for magic, what in REFUSED.items():
            if start.startswith(magic):
                raise InputError(f"{file} is {what}.")
        if start.startswith(b"PK\x03\x04"):
            return _read_workbook(path, sheet, request)
        if start.startswith(b"PAR1"):
            return _read_parquet(path, request)
        if kind := STATISTICAL.get(path.suffix.lower()):
            return _read_statistical(path, kind, request)
        return _read_text(path, request)
    except DichofuseError:
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise InputError(f"Cannot read {file}: {error or type(error).__name__}") from error


def _check_size(size: int, name: str, limit: int = MAX_BYTES, unit: str = "bytes") -> None:
    if size > limit:
        raise InputError(
            f"{name} holds {size:,} {unit}; the limit is {limit:,}. Save only the columns you "
            "need, or load the data yourself and call dichofuse.fit."
        )


def _convert(grid: grids.Grid, name: str, request: Request, usual: str | None) -> pd.DataFrame:
    """A column's own cells show its decimal mark best, then the other columns', then custom.

    The user's mark settles only what the file leaves open, since it may be meant for the other one.
    """
    own = {column: decimal_mark(cells) for column, cells in grid.columns.items()}
    shown = {mark for mark in own.values() if mark}
    if len(shown) == 1:
        shared: str | None = shown.pop()
    else:
        shared = request.decimal or (None if shown else decimal_mark(grid.other_cells))

    def mark(column: str) -> str | None:
        commas = any("," in c for c in grid.columns[column] if isinstance(c, str))
        by_custom = usual and not (commas or request.decimal or "," in own.values())
        return own[column] or (usual if by_custom else shared)

    return pd.DataFrame(
        {
            column: convert_column(
                cells,
                grid.lines,
                f"{name}, column {column!r}",
                decimal=mark(column),
                labels=column in request.labels,
                missing=request.missing,
            )
            for column, cells in grid.columns.items()
        }
    )


def _read_text(path: Path, request: Request) -> pd.DataFrame:
    text = grids.decode(path.read_bytes(), path.name, request.encoding)
    rows, delimiter = grids.split_text(text, path.name, request.columns)
    grid = grids.extract(rows, path.name, request.columns, ragged=False)
    return _convert(grid, path.name, request, "." if delimiter == "," else None)


def _read_workbook(path: Path, sheet: str, request: Request) -> pd.DataFrame:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _check_size(sum(item.file_size for item in archive.infolist()), f"{path.name}, unpacked,")
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        found = {}
        for page in book.worksheets:
            if sheet in ("", page.title):
                page.reset_dimensions()  # some programs record the wrong size
                rows = enumerate(page.iter_rows(values_only=True), start=1)
                head = list(islice(rows, grids.HEADER_SEARCH))
                count = max((grids.matches(row, request.columns) for _, row in head), default=0)
                found[page.title] = count, chain(head, rows)
        if not found:
            raise InputError(f"{path.name} has no sheet {sheet!r}, only {listed(book.sheetnames)}.")
        most = max(count for count, _ in found.values())
        best = [title for title, (count, _) in found.items() if count == most]
        if len(best) > 1 and most == len(request.columns):
            raise InputError(
                f"The sheets {listed(best)} of {path.name} all have the columns. Choose one, as "
                f'in "{path.name}::{best[0]}".'
            )
        grid = grids.extract(found[best[0]][1], path.name, request.columns, ragged=True)
    for column, cells in grid.columns.items():
        if all(cell is None for cell in cells):
            raise InputError(
                f"{path.name}, column {column!r} is empty. If it holds formulas, open and save the "
                "workbook, so that their values are stored."
            )
    return _convert(grid, path.name, request, None)


def _read_parquet(path: Path, request: Request) -> pd.DataFrame:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        names = file.schema_arrow.names
        chosen = {c: names[i] for c, i in grids.locate(names, request.columns, path.name).items()}
        _check_size(file.metadata.num_rows * len(chosen), path.name, MAX_CELLS, "values")
        table = file.read(list(set(chosen.values())))
    columns = {column: table[name].to_pandas() for column, name in chosen.items()}
    return _tidy_typed(columns, path.name, request)


def _read_statistical(path: Path, kind: str, request: Request) -> pd.DataFrame:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"encoding": request.encoding} if request.encoding else {}
    names = read(str(path), metadataonly=True, **options)[1].column_names
    chosen = {c: names[i] for c, i in grids.locate(names, request.columns, path.name).items()}
    frame, about = read(str(path), usecols=list(chosen.values()), **options)
    columns = {}
    for column, name in chosen.items():
        values, labels = frame[name], about.variable_value_labels.get(name, {})
        if about.readstat_variable_types[name] == "float":
            values = values.astype(np.float32)
        refused = set(map(name_key, request.missing))
        values = _mask_declared(values, request)
        values = values.mask(values.isin([c for c in labels if name_key(labels[c]) in refused]))
        codes = sorted(values.dropna().unique()) if labels else []
        labelled = {code: labels[code] for code in codes if code in labels}
        if all(label_key(code) in request.codes.get(column, ()) for code in codes):
            pass
        elif len(labelled) == len(codes):
            levels = list(dict.fromkeys(labelled.values()))
            values = values.map(labelled).astype(pd.CategoricalDtype(levels))
        elif labelled:
            warnings.warn(
                f"{path.name}, column {column!r} has value labels only for {listed(labelled)} "
                f"({listed(labelled.values())}), so all values were used as numbers. Declare "
                "missing-value codes with --na-values.",
                DataWarning,
                stacklevel=4,
            )
        columns[column] = values
    return _tidy_typed(columns, path.name, request)


def _mask_declared(values: pd.Series, request: Request) -> pd.Series:
    declared = [*request.missing, *pd.to_numeric(list(request.missing), errors="coerce")]
    return values.mask(values.isin(declared)) if declared else values


def _tidy_typed(columns: dict[str, pd.Series], name: str, request: Request) -> pd.DataFrame:
    """Formats with types need only their text columns, and declared missing values, read."""
    frame = pd.DataFrame({column: _mask_declared(v, request) for column, v in columns.items()})
    text = {
        column: frame[column].tolist()
        for column in frame
        if pd.api.types.infer_dtype(frame[column]) == "string"
    }
    grid = grids.Grid(dict(text), list(range(1, len(frame) + 1)), [])
    for column, values in _convert(grid, name, request, ".").items():
        frame[column] = values
    return frame
