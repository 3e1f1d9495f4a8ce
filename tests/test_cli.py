import io
import json
import sys

import pandas as pd
import pytest
from helpers import ARGUMENTS, fit

from dichofuse import StudentT
from dichofuse.cli import main


@pytest.fixture
def run(files, capsys):
    def call(*extra):
        status = main(["fit", *map(str, files), *ARGUMENTS, *map(str, extra)])
        return status, *capsys.readouterr()

    return call


def test_every_format_gives_what_fit_gives(run, frames):
    result = fit(*frames)
    assert run() == (0, f"{result.summary()}\n", "")
    assert run("--format", "latex")[1].strip() == result.table().to_latex()
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(run("--format", "csv")[1])), result.tidy()
    )
    pd.testing.assert_frame_equal(
        pd.DataFrame(json.loads(run("--format", "json")[1])), result.tidy()
    )


def test_options_reach_fit(run, frames):
    options = {"estimator": "combined", "se": "bootstrap", "draws": 50, "seed": 3}
    out = run("--errors", "t(4, 3)", *(f"--{name}={value}" for name, value in options.items()))[1]
    assert out.strip() == fit(*frames, errors=StudentT(4.0, 3.0), **options).summary()


def test_warnings_stay_out_of_a_table(run):
    status, out, err = run("--rule", "< 25", "--format", "json")
    assert (status, len(json.loads(out))) == (0, 4)
    assert err.startswith("warning: The indicator looks reversed")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            ["--indicator", "sex", "--formula", "bmi ~ age"],
            """--rule '{"female": ">= 25", "male": "< 25"}'""",
        ),
        (["--formula", "bmi ~ hight"], "target.csv has no column 'hight'"),
        (["--encoding", "klingon"], "no text encoding"),
        (["--report", "target.csv"], "must name an .html file"),
    ],
)
def test_an_error_is_one_line_and_a_failing_status(run, extra, message):
    status, out, err = run(*extra)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_a_report_without_the_extra_says_what_to_install(run, monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "dichofuse.report.reproduce", raising=False)
    monkeypatch.setitem(sys.modules, "nbformat", None)
    status, _, err = run("--report", tmp_path / "out.html")
    assert status == 1
    assert "dichofuse[notebooks]" in err


def test_the_report_shows_users_text_as_text_and_no_folder(run, frames, files, tmp_path):
    label = 'x<script>"$x$" {y} \\'
    for frame, path in zip(frames, files, strict=True):
        frame.replace({"male": label}).to_csv(path)
    rule = json.dumps({"1": ">= 25", "0": "< 25"})
    assert run("--report", tmp_path / "{new}" / "out.html", "--rule", rule)[0] == 0
    page = (tmp_path / "{new}" / "out.html").read_text(encoding="utf-8")
    assert '&lt;script&gt;"$x$" {y} \\' in page
    assert "<script" not in page
    assert str(tmp_path) not in page
    assert "We borrowed from 800 external rows" in page
