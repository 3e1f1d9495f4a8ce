"""This project's extension: OLS with a control variate, and a test that the sources agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from dichofuse.estimators.kernels import columns, compiled, imbalance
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


def augmented(
    sample: Sample, law: RowLaw, propensity: Propensity
) -> tuple[Estimate, Estimate, Array]:
    """Solve Σ x {r ε − (r − p) h} = 0, and move each OLS coefficient a share of the way there.

    h = Ê(ε | category, x) comes from the working law at the OLS fit. The share minimises that
    coefficient's variance within [0, 1], so the variance never exceeds OLS's. Target rows'
    influence values are divided by 1 − leverage, as in the HC3 sandwich.

    Returns
    -------
    estimate, ols : Estimate
    share : array (k,)
    """
    n, x, to_params = sample.n, sample.basis, sample.to_params
    h = law.category_means(sample.ols_mean, sample.cutoffs, sample.category)
    ols, gap = wls(sample), x @ -to_params.T
    gap *= h[:, None]
    estimation_term = propensity.estimation_term(gap)
    gap *= (sample.r - propensity.p)[:, None]
    step = gap.sum(axis=0)
    gap -= estimation_term
    del estimation_term

    inflate = np.ones(len(x))
    inflate[:n] = sample.leave_one_out
    covariance = np.einsum("ij,ij,i->j", ols.influence, gap, inflate**2)
    variance = np.einsum("ij,ij,i->j", gap, gap, inflate**2)
    useful = variance > 1e-12 * ols.se**2
    share = np.clip(-covariance * useful / np.where(useful, variance, 1), 0, 1)

    def redraw(block: Block) -> Array:
        xh = x * h[:, None]
        unit = np.abs(xh).max() or 1.0
        sums = unit * compiled(imbalance)(
            block.single,
            np.arange(len(block.single)),
            block.shifts,
            propensity.packed,
            n,
            columns(xh / unit),
        )
        inverse = inverses(weighted_products(block.weights[:, :n].astype(float), x[:n], x[:n]))
        assert ols.redraw
        return ols.redraw(block) - share * (apply(inverse, sums) @ to_params.T)

    def corrected(plain: Estimate) -> Estimate:
        se = np.maximum(plain.se, 1e-300)
        plain.influence[:n] *= inflate[:n, None]  # in place, since the array may be large
        return replace(plain, inflation=np.linalg.norm(plain.influence, axis=0) / se)

    gap *= share
    gap += ols.influence
    return corrected(Estimate(ols.params + share * step, gap, redraw)), corrected(ols), share


def compatibility(sample: Sample, law: RowLaw, propensity: Propensity) -> Compatibility:
    """Hausman-type test of the whole correction, Σ (r − p) x h, against zero.

    Its variance is taken under the hypothesis, where r is a coin with probability p whatever the
    outcome, so both sources inform it. Target rows get their leave-one-out mean, which makes them
    as new to the fit as external rows. Together these keep the level with a small target.
    """
    mean = sample.ols_mean.copy()
    mean[: sample.n] = sample.y - sample.ols_residuals * sample.leave_one_out
    h = law.category_means(mean, sample.cutoffs, sample.category)
    xh = sample.basis * (h / (np.abs(h).max() or 1.0))[:, None]
    p = propensity.p
    total = (sample.r - p) @ xh
    sd = np.sqrt(p * (1 - p))[:, None]
    xh *= sd
    floor = 1e-8 * np.einsum("ij,ij->", xh, xh) / xh.shape[1]
    fitted = propensity.basis * sd
    explained = orthonormal(fitted.T @ fitted).T @ (fitted.T @ xh)
    standard = total @ orthonormal(xh.T @ xh - explained.T @ explained, floor)
    statistic, df = float(standard @ standard), len(standard)
    return Compatibility(statistic, df, float(chdtrc(df, statistic)) if df else 1.0)
