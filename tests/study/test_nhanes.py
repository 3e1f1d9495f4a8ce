from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dichofuse
from dichofuse.study import nhanes
from dichofuse.study.comparators import interval_regression
from dichofuse.study.locations import published

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "data" / "reference_nhanes.csv", index_col=0)
pytestmark = pytest.mark.filterwarnings("ignore:This naive benchmark")


def assert_reference(case, params, se):
    assert_allclose(params, REFERENCE.loc[case].estimate, atol=1e-5, rtol=0)
    assert_allclose(se, REFERENCE.loc[case].se, rtol=0.02)


def test_exclusions_and_split(raw, cohort):
    assert nhanes.prepare(raw).flow.remaining.tolist() == [2278, 2277, 2264]
    target, external = nhanes.split(cohort)
    assert (len(target), len(external), target.SEQN.sum()) == (574, 1690, 45195095)
    assert "BMXBMI" not in external


def test_the_split_follows_r():
    # In R, set.seed(0); runif(10) starts 0.897, 0.266, 0.372, 0.573, 0.908, 0.202, 0.898, 0.945.
    assert np.flatnonzero(nhanes.r_split(8)).tolist() == [0, 4, 6, 7]


@pytest.mark.parametrize("law", nhanes.LAWS)
def test_estimates_match_the_separate_implementation(cohort, law):
    options = {"estimator": "efficient", "errors": nhanes.LAWS[law], "propensity": "constant"}
    result = dichofuse.fit(
        nhanes.FORMULA, *nhanes.split(cohort), indicator="below", rule="< 25", **options
    )
    assert_reference(f"efficient_{law}", result.params, result.bse)
    assert_reference("wls_target", result.wls.params, result.wls.bse)
    ones = nhanes.efficient_fit(nhanes.all_ones(nhanes.sample(cohort, nhanes.r_split(2264))), law)
    assert_reference(f"efficient_{law}_external_all_ones", ones.params, ones.se)
    full = nhanes.full_data_fit(cohort)
    assert_reference("ols_all_2264_rows", full.params, full.se)


def test_table_6(cohort):
    fits, paper = nhanes.table_6(*nhanes.split(cohort)), published("nhanes").set_index("estimator")
    for name, power in (("bm1", 1), ("bm2", 2)):  # the paper prints benchmark 2's variance
        assert_allclose(fits["none", name].params, paper.loc[name].estimate, atol=0.002)
        assert_allclose(fits["none", name].bse ** power, paper.loc[name].ese, atol=0.002)
    for law in nhanes.LAWS:
        assert (fits[law, "combined"].bse <= fits[law, "wls"].bse).all()
        assert_allclose(fits[law, "efficient"].bse, REFERENCE.loc[f"efficient_{law}"].se, rtol=0.1)


def test_interval_regression_matches_survreg(cohort):
    found = interval_regression(nhanes.sample(cohort, nhanes.r_split(2264)))
    assert_allclose(found.params[[0, -1]], [28.45919, 4.32598], atol=1e-5, rtol=0)
