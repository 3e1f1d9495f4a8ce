"""Checks of what borrowing assumes: that the sources agree, and that they overlap."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from dichofuse.estimators.augmented import Compatibility, compatibility
from dichofuse.estimators.fitted_law import fit_law
from dichofuse.estimators.laws import RowLaw
from dichofuse.estimators.propensity import Propensity
from dichofuse.estimators.sample import Array, Sample
from dichofuse.exceptions import CompatibilityWarning, DataWarning, InputError, OverlapWarning
from dichofuse.inputs.wording import listed

CLEAR = 0.01  # a p-value below this is a clear disagreement
POOR_OVERLAP = 0.5
FEW_ROWS = 8  # with this many degrees of freedom, a normal 95% interval covers 91%


@dataclass(frozen=True)
class Diagnostics:
    compatibility: Compatibility
    looks_reversed: bool
    overlap: float
    p: Array
    warnings: list[Warning]


def diagnose(sample: Sample, terms: list[str], law: RowLaw, propensity: Propensity) -> Diagnostics:
    """Run the checks. ``propensity`` uses the covariates even if the fit's is constant."""
    n, p, found = sample.n, propensity.p, list[Warning]()
    share = n / len(p)
    # The area that the two covariate densities have in common.
    overlap = float(np.minimum(p / share, (1 - p) / (1 - share)).mean())
    if overlap < POOR_OVERLAP:
        found.append(
            OverlapWarning(
                f"Poor overlap: the sources' covariate distributions have only {overlap:.0%} in "
                f"common, and differ most in {_most_different(sample, terms)!r}. Expect little "
                "gain, and check that both sources use the same units and coding."
            )
        )

    test, looks_reversed = compatibility(sample, law, propensity), False
    if test.pvalue < CLEAR:
        category = np.where(sample.r == 1, sample.category, len(sample.cutoffs) - sample.category)
        mirror = compatibility(replace(sample, category=category), law, propensity)
        looks_reversed = mirror.statistic < test.statistic / (2 if mirror.pvalue > CLEAR else 10)
        found.append(
            CompatibilityWarning(
                "The indicator looks reversed: the external data contradict the target as coded, "
                "and fit far better with the direction flipped. Check the rule."
                if looks_reversed
                else "The sources disagree on the outcome given the covariates (compatibility "
                f"test, p = {test.pvalue:.2g}), so borrowing may bias the estimates. Check the "
                "cutoff, units and coding, and that the propensity model suits the covariates. If "
                "they are right, report the target-only fit."
            )
        )
    parts = (sample.basis[:n] @ sample.to_params.T) ** 2  # each row's part in each term's variance
    parts /= parts.sum(axis=0)
    if (fragile := np.einsum("ij,ij->j", parts, parts) > 1 / FEW_ROWS).any():
        found.append(
            DataWarning(
                f"The estimate of {listed(np.array(terms)[fragile])} rests on fewer than "
                f"{FEW_ROWS} target rows in effect, as with a rare category or an outlying value. "
                "Its interval is unreliable."
            )
        )
    return Diagnostics(test, looks_reversed, overlap, p, found)


def constant_misfit(sample: Sample, terms: list[str], propensity: Propensity) -> list[Warning]:
    """Test a constant propensity against one that uses the covariates."""
    share = sample.n / len(sample.r)
    statistic = np.sum((propensity.p - share) * (sample.r - share)) / (share * (1 - share))
    if chdtrc(max(propensity.basis.shape[1] - 1, 1), max(statistic, 0)) >= CLEAR / 10:
        return []
    return [
        OverlapWarning(
            'propensity="constant" assumes that the sources have the same covariate '
            f"distribution, but they differ, most in {_most_different(sample, terms)!r}. "
            'The estimates may be biased: use propensity="logistic".'
        )
    ]


def refuse_separation(sample: Sample, terms: list[str], propensity: Propensity) -> None:
    """Raise if the covariates tell every row's source."""
    n, x = sample.n, sample.x
    if np.abs(sample.r - propensity.p).max() > 1e-3:
        return
    apart = (x[:n].min(axis=0) > x[n:].max(axis=0)) | (x[:n].max(axis=0) < x[n:].min(axis=0))
    cause = listed(np.array(terms)[apart]) or f"a combination of {listed(terms)}"
    raise InputError(
        f"The sources do not overlap: they are completely separated by {cause}. No external row "
        "resembles a target row, so there is nothing to borrow. Check the units and coding."
    )


def _most_different(sample: Sample, terms: list[str]) -> str:
    x, n = sample.x, sample.n
    spread = x.std(axis=0)
    gap = np.abs(x[:n].mean(axis=0) - x[n:].mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return terms[int(gap.argmax())]


def external_rates(sample: Sample, groups: int = 10) -> pd.DataFrame:
    """The share of external rows above each cutoff, in groups of equal size by predicted share.

    Predictions use the target alone, with a fitted law. Intervals are Wilson's, and leave out the
    uncertainty of the prediction.
    """
    law, n, z, rows = fit_law(sample), sample.n, ndtri(0.975), []
    for j, cutoff in enumerate(sample.cutoffs):
        predicted = 1 - law.probability_below(sample.ols_mean, cutoff)[n:]
        edges = np.quantile(predicted, np.linspace(0, 1, min(groups, len(predicted) // 10) + 1))
        group = np.searchsorted(edges[1:-1], predicted)
        for members in (group == g for g in np.unique(group)):
            size, rate = members.sum(), np.mean(sample.category[n:][members] > j)
            centre = (size * rate + z**2 / 2) / (size + z**2)
            half = z * np.sqrt(size * rate * (1 - rate) + z**2 / 4) / (size + z**2)
            rows.append(
                (cutoff, size, predicted[members].mean(), rate, centre - half, centre + half)
            )
    return pd.DataFrame(rows, columns=["cutoff", "rows", "predicted", "observed", "low", "high"])
