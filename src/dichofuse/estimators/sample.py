"""The pooled sample that every estimator takes, and the estimate that each returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def categorize(y: Array, cutoffs: Array, ties_below: Array) -> Array:
    """Number the interval that each outcome falls in, from 0 for the lowest."""
    category = np.zeros(len(y), dtype=np.intp)
    for cutoff, below in zip(cutoffs, ties_below, strict=True):
        category += y > cutoff if below else y >= cutoff
    return category


@dataclass(frozen=True)
class Sample:
    """Both sources, target rows first.

    Attributes
    ----------
    x : array (N, k)
        The design matrix, of full rank on the target rows.
    y : array (n,)
        The target rows' outcomes.
    category : array (N,)
        Each row's outcome interval. With one cutoff, 0 is the paper's Z = 1.
    cutoffs : array
        The increasing bounds between the intervals.
    """

    x: Array
    y: Array
    category: Array
    cutoffs: Array

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def r(self) -> Array:
        """1 on target rows, 0 on external rows."""
        return (np.arange(len(self.x)) < self.n).astype(float)

    @cached_property
    def to_params(self) -> Array:
        """The matrix that turns coefficients on ``basis`` into coefficients on ``x``."""
        return np.linalg.inv(np.linalg.qr(self.x[: self.n], mode="r"))

    @cached_property
    def basis(self) -> Array:
        """``x``, orthonormal on the target. Solving here makes the covariates' units harmless."""
        return self.x @ self.to_params

    @cached_property
    def ols_mean(self) -> Array:
        """Every row's mean under target-only OLS."""
        return self.basis @ (self.y @ self.basis[: self.n])

    @cached_property
    def ols_residuals(self) -> Array:
        return self.y - self.ols_mean[: self.n]

    @cached_property
    def leverage(self) -> Array:
        return np.einsum("ij,ij->i", self.basis[: self.n], self.basis[: self.n])

    @cached_property
    def leave_one_out(self) -> Array:
        """The factor by which a target row's residual grows when the fit leaves that row out."""
        return 1 / np.maximum(1 - self.leverage, 0.01)


class Block(NamedTuple):
    """Some bootstrap draws: their row weights, and the propensity refitted under each."""

    weights: Array  # (draws, N), as given
    single: Array  # the same in single precision
    shifts: Array  # (draws, q), see Propensity


@dataclass(frozen=True)
class Estimate:
    """Coefficients, with what their variance is computed from.

    Attributes
    ----------
    params : array (k,)
    influence : array (N, k)
        Each row's contribution to the estimation error. Where the variance is model-based, any
        matrix whose cross-product is the covariance.
    redraw : callable, optional
        Solves the same equation under a block of bootstrap weights.
    draws : array (draws, k), optional
        The bootstrap estimates. A draw that could not be solved is a row of NaN.
    inflation : array (k,) or float
        A small-sample factor on the bootstrap's standard errors.
    """

    params: Array
    influence: Array
    redraw: Callable[[Block], Array] | None = None
    draws: Array | None = None
    inflation: Array | float = 1.0

    @cached_property
    def deviations(self) -> Array:
        """A matrix whose cross-product is the covariance: from the draws if there are any."""
        if self.draws is None:
            return self.influence
        solved = self.draws[~np.isnan(self.draws[:, 0])]
        return (solved - solved.mean(axis=0)) * self.inflation / np.sqrt(max(len(solved) - 1, 1))

    @cached_property
    def cov(self) -> Array:
        return self.deviations.T @ self.deviations

    @property
    def se(self) -> Array:
        return np.sqrt(np.diag(self.cov))

    @property
    def failed_draws(self) -> int:
        return 0 if self.draws is None else int(np.isnan(self.draws[:, 0]).sum())
