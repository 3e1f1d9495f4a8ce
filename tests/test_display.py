import io

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import fit
from numpy.testing import assert_allclose

from dichofuse import InputError, compare
from dichofuse.display.tables import to_precision

HOSTILE = r"=<b>5% & $\x_1$</b>"


@pytest.fixture
def awkward(frames):
    return fit(*(frame.rename(columns={"age": HOSTILE}) for frame in frames), f"bmi ~ `{HOSTILE}`")


def test_compare_sets_different_models_side_by_side(frames):
    full, small = fit(*frames), fit(*frames, "bmi ~ age")
    table = compare(full, small, full.wls)
    lines = table.to_text().splitlines()
    assert lines[0].split("  ")[-1].strip() == "ols"
    assert "augmented (1)" in lines[0]
    assert [line.count(" (") for line in lines[2:]] == [3, 3, 2, 2]
    stored = pd.read_csv(io.StringIO(table.to_csv()))
    assert_allclose(stored.estimate, [*full.params, *small.params, *full.wls.params], rtol=1e-12)
    with pytest.raises(InputError, match="2 different names"):
        compare(full, small, names=["a", "a"])
    with pytest.raises(InputError, match="takes results"):
        compare("augmented")


def test_names_stay_text_in_every_format(awkward):
    table = compare({HOSTILE: awkward})
    for html in (table.to_html(), awkward._repr_html_()):
        assert "<b>" not in html
        assert "&lt;b&gt;5% &amp; " in html
    assert table.to_latex().count(r"5\% \& \$\textbackslash{}x\_1\$") == 2
    row = pd.read_csv(io.StringIO(table.to_csv())).iloc[1]
    assert (row.model, row.term) == (f"'{HOSTILE}", f"'{HOSTILE}")
    assert HOSTILE in table.to_text()


def test_plots_draw_the_results_numbers(awkward):
    drawn = {kind: awkward.plot(kind) for kind in ("coefficients", "rates", "overlap")}
    for figure in drawn.values():
        figure.canvas.draw()  # a name that matplotlib took for maths would fail here
        plt.close(figure)
    panel = drawn["coefficients"].axes[1]
    assert panel.get_title() == HOSTILE
    assert_allclose(
        [line.get_xdata()[0] for line in panel.lines],
        [awkward.wls.params.iloc[1], awkward.params.iloc[1]],
    )
    assert_allclose(drawn["rates"].axes[0].lines[-1].get_ydata(), awkward.external_rates().observed)
    assert [p.get_data().values.sum() for p in drawn["overlap"].axes[0].patches] == pytest.approx(
        [1, 1]
    )


def test_external_rates_account_for_every_row(frames):
    rates = fit(*frames).external_rates()
    assert rates.rows @ rates.observed == pytest.approx(frames[1].overweight.sum())
    assert (rates.predicted - rates.observed).abs().max() < 0.2


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [(28.06853, 0.49, "28.069"), (1234.5, 200, "1234"), (3.21987e-9, 2e-11, "3.2199e-09")],
)
def test_numbers_follow_their_standard_error(value, se, text):
    assert to_precision(value, se) == text
