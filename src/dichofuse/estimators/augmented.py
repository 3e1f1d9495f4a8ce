"""This project's extension: OLS with a control variate, and a test that the sources agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from dichofuse.estimators.chord import in_cache_batches
from dichofuse.estimators.laws import RowLaw
from dichofuse.estimators.linalg import apply, inverses, orthonormal, weighted_products
from dichofuse.estimators.paper import wls
from dichofuse.estimators.propensity import Propensity
from dichofuse.estimators.sample import Array, Block, Estimate, Sample


class Compatibility(NamedTuple):
    """A chi-squared test that both sources have the same outcome law given the covariates."""

    statistic: float
    df: int
    pvalue: float


def control_variate(sample: Sample, law: RowLaw) -> Array:
    """h = Ê(ε | category, x) on every row, at the target-only OLS fit."""
    return law.category_means(sample.ols_mean, sample.cutoffs, sample.category)


def augmented(sample: Sample, h: Array, propensity: Propensity) -> tuple[Estimate, Estimate, Array]:
    """Solve Σ x {r ε − (r − p) h} = 0, and move each OLS coefficient a share of the way there.

    The share minimises that coefficient's variance within [0, 1], so the variance never exceeds
    OLS's. Target rows' influence values are divided by 1 − leverage, as in the HC3 sandwich.

    Returns
    -------
    estimate, ols : Estimate
    share : array (k,)
    """
    n, x, to_params = sample.n, sample.basis, sample.to_params
    ols, xh = wls(sample), x * h[:, None]
    rows = xh * (sample.r - propensity.p)[:, None]
    step = -rows.sum(axis=0)
    rows -= propensity.estimation_term(xh)
    gap = rows @ -to_params.T

    inflate = np.ones(len(x))
    inflate[:n] = 1 / np.maximum(1 - sample.leverage, 0.01)
    covariance = np.einsum("ij,ij,i->j", ols.influence, gap, inflate**2)
    variance = np.einsum("ij,ij,i->j", gap, gap, inflate**2)
    useful = variance > 1e-12 * ols.se**2
    share = np.clip(-covariance * useful / np.where(useful, variance, 1), 0, 1)

    def redraw(block: Block) -> Array:
        unit = np.abs(xh).max() or 1.0
        single, external = (xh / unit).astype(np.float32), (1 - sample.r).astype(np.float32)

        def imbalance(weights: Array, shifts: Array) -> Array:
            return ((propensity.complement(shifts) - external) * weights) @ single

        draws = np.arange(len(block.single))
        sums = unit * in_cache_batches(imbalance, block.single, draws, block.shifts).astype(float)
        inverse = inverses(weighted_products(block.weights[:, :n].astype(float), x[:n], x[:n]))
        assert ols.redraw
        return ols.redraw(block) - share * (apply(inverse, sums) @ to_params.T)

    def corrected(plain: Estimate) -> Estimate:
        result = replace(plain, influence=plain.influence * inflate[:, None])
        return replace(result, inflation=result.se / np.maximum(plain.se, 1e-300))

    estimate = Estimate(ols.params + share * (to_params @ step), ols.influence + share * gap, redraw)
    return corrected(estimate), corrected(ols), share


def compatibility(sample: Sample, h: Array, propensity: Propensity) -> Compatibility:
    """Hausman-type test of the whole correction, Σ (r − p) x h, against zero.

    Its variance is taken under the hypothesis, where r is a coin with probability p whatever the
    outcome. That pools both sources, and keeps the level with a small target.
    """
    xh = sample.basis * (h / (np.abs(h).max() or 1.0))[:, None]
    p = propensity.p
    total = (sample.r - p) @ xh
    sd = np.sqrt(p * (1 - p))[:, None]
    xh *= sd
    floor = 1e-8 * np.einsum("ij,ij->", xh, xh) / xh.shape[1]
    fitted = propensity.basis * sd
    fitted = fitted @ orthonormal(fitted)
    xh -= fitted @ (fitted.T @ xh)
    standard = total @ orthonormal(xh, floor)
    statistic, df = float(standard @ standard), len(standard)
    return Compatibility(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)
