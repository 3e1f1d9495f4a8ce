"""The ``dichofuse`` command: ``fit``, ``reproduce`` and ``verify``."""

import argparse
import io
import json
import logging
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dichofuse import __version__
from dichofuse.display.tables import to_csv
from dichofuse.exceptions import DichofuseError, InputError
from dichofuse.fitting import ESTIMATORS
from dichofuse.report.own_data import fit_files
from dichofuse.results import Result
from dichofuse.study.locations import RESULTS, stored_results


def as_json(result: Result) -> str:
    table = result.tidy().replace([float("inf"), -float("inf")], float("nan"))
    return json.dumps(table.astype(object).where(table.notna(), None).to_dict("records"), indent=2)


FORMATS = {
    "text": lambda result: str(result.summary()),
    "csv": lambda result: to_csv(result.tidy()).rstrip("\n"),
    "json": as_json,
    "latex": lambda result: result.table().to_latex(),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "dichofuse", description="Sharpen a linear regression with dichotomized external data."
    )
    parser.add_argument("--version", action="version", version=f"dichofuse {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, about: str) -> Any:
        added = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        added.set_defaults(run=run)
        return added.add_argument

    add = command("fit", run_fit, "Fit a target file, borrowing from an external file.")
    add("target", help="CSV, TSV, xlsx, Parquet, Stata, SAS or SPSS file with the outcome")
    add("external", help="file with the indicator and the same covariates")
    add("--formula", required=True, help='such as "bmi ~ age + sex"; it is run as code')
    add("--indicator", required=True, help="the external column that says where the outcome fell")
    add("--rule", required=True, help='what 1 means, as ">= 25", or "low: < 25; high: >= 25"')
    add("--estimator", choices=ESTIMATORS, default="augmented", help="default: augmented")
    add("--errors", default="fitted", help="fitted (default), normal(s), logistic(s) or t(df, s)")
    add("--propensity", choices=["logistic", "quadratic", "constant"], default="logistic")
    add("--se", choices=["sandwich", "bootstrap"], default="sandwich")
    add("--draws", type=int, default=1000, help="bootstrap draws (default: 1000)")
    add("--seed", type=int, default=0, help="of the bootstrap (default: 0)")
    add("--format", choices=FORMATS, default="text", help="text is the summary, the others tables")
    add("--report", metavar="OUT.html", help="also write a full report")
    add("--decimal", default="", metavar="MARK", help='"." or ",", where a file does not show it')
    add("--encoding", default="", help="code page of text files that are not Unicode")
    add("--na-values", nargs="+", action="extend", default=[], metavar="X", help="mean missing")

    add = command("reproduce", run_reproduce, "Run the notebooks and render them.")
    add("--profile", choices=["quick", "paper"], default="quick", help="paper is the full scale")
    add("--out", type=Path, metavar="DIR", help="default: reports/quick, or reports for paper")
    add("--jobs", type=int, default=0, help="worker processes (default: one per core)")
    add("--keep-checkpoints", action="store_true", help="so that the next run reuses them")

    add = command("verify", run_verify, "Recompute stored replicates and compare them.")
    add("--results", default=RESULTS, metavar="DIR", help="default: the committed results")
    add("--count", type=int, default=3, help="replicates per file (default: 3)")
    add("--seed", type=int, help="repeat an earlier choice of replicates")
    return parser


@contextmanager
def needing_notebooks() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs the extra dichofuse[notebooks] ({error.name} is not installed). In a "
            'clone of the project: pip install ".[notebooks]"'
        ) from None


def run_fit(format: str, report: str | None, **options: Any) -> int:
    if report is not None:
        with needing_notebooks():
            from dichofuse.report.reproduce import write_own_report
        if Path(report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report must name an .html file, not {report!r}.")
    result, warnings = fit_files(**options)
    for text in warnings:
        if format != "text" or text not in result.warnings:  # the summary has those already
            print(f"warning: {text}", file=sys.stderr)
    print(FORMATS[format](result), flush=True)
    if report is not None:
        write_own_report(Path(report), options)
        print(f"Wrote {report}", file=sys.stderr)
    return 0


def run_reproduce(**options: Any) -> int:
    with needing_notebooks():
        from dichofuse.report.reproduce import reproduce
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the kernel is stopped too
    try:
        reproduce(**options)
    except KeyboardInterrupt:
        logging.getLogger("asyncio").disabled = True  # it would print the abandoned cell's error
        print("\nEarlier reports are as they were. The same command resumes.", file=sys.stderr)
        raise
    return 0


def run_verify(results: str, count: int, seed: int | None) -> int:
    with needing_notebooks():
        from dichofuse.study.verify import verify
    return 0 if verify(stored_results(results, "summary.csv"), count, seed) else 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, 1 after an error, or 130 after an interrupt."""
    options = vars(build_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    try:
        return options.pop("run")(**options)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DichofuseError, OSError, MemoryError) as error:
        text = re.sub(r"\brule=(\{.*\})", r"--rule '\1'", str(error) or "Out of memory.")
        print(f"error: {text}", file=sys.stderr)
        return 1
