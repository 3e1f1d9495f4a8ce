"""An error law learned from the target's residuals: a log-linear scale and a smoothed shape."""

import numpy as np
from scipy import optimize

from dichofuse.estimators.laws import ErrorLaw, RowLaw
from dichofuse.estimators.linalg import orthonormal
from dichofuse.estimators.sample import Array, Sample


class KernelLaw(ErrorLaw):
    """A Gaussian kernel estimate with mean zero and the residuals' variance, tabulated on a grid.

    The bandwidth is Silverman's. One extra observation is spread out as a t density, so that no
    outcome has probability zero.
    """

    scale = 1.0

    def __init__(self, residuals: Array) -> None:
        n, sd = len(residuals), residuals.std()
        spread = np.subtract(*np.percentile(residuals, [75, 25])) / 1.349
        bandwidth = 0.9 * np.clip(spread, sd / 10, sd) * n**-0.2
        # Smoothing adds variance, so shrink the points by as much.
        points = (residuals - residuals.mean()) * np.sqrt(1 - (bandwidth / sd) ** 2)
        reach = np.abs(points).max() + 4 * sd
        half = int(min(8 * reach / bandwidth, 2**14))
        step = reach / half
        centres = (np.arange(-half, half) + 0.5) * step

        position = (points - centres[0]) / step
        cell = position.astype(np.intp)
        counts = np.bincount(cell, 1 - (position - cell), 2 * half)
        counts += np.bincount(cell + 1, position - cell, 2 * half)
        kernel = np.exp(-0.5 * (np.arange(-48, 49) * step / bandwidth) ** 2)
        floor = (1 + (centres / sd) ** 2 / 3) ** -3
        mass = np.convolve(counts, kernel / kernel.sum(), "same") + floor / floor.sum()
        mass /= mass.sum()

        self._variance = float(mass @ centres**2)
        self._edges = np.arange(half) * step
        self._tables = {}
        for side, cells in ((1, mass), (-1, mass[::-1])):
            beyond = np.cumsum(cells[::-1])[::-1][half:]
            moment = np.cumsum((cells * centres)[::-1])[::-1][half:]
            density = (cells[half - 1 : -1] + cells[half:]) / (2 * step)
            self._tables[side] = np.log(beyond), moment / beyond - self._edges, density / beyond

    @property
    def variance(self) -> float:
        return self._variance

    def _tail(self, a: Array, side: Array) -> tuple[Array, Array, Array]:
        log_mass, excess, hazard = parts = np.empty((3, *a.shape))
        for sign, tables in self._tables.items():
            rows = side == sign
            for part, table in zip(parts, tables, strict=True):
                part[rows] = np.interp(a[rows], self._edges, table)
        past = np.maximum(a - self._edges[-1], 0)  # the tail is exponential beyond the grid
        return log_mass - past * hazard, a + excess, hazard


def fit_scale(sample: Sample, size: Array) -> Array:
    """Model the residuals' absolute ``size`` as exp(linear in x), and predict it on every row.

    The slopes are shrunk by the James-Stein factor of their score test, so homoscedastic data
    get a nearly constant scale. Predictions stay within the range seen in the target.
    """
    n = sample.n
    centred = sample.basis - sample.basis[:n].mean(axis=0)
    rotation = orthonormal(centred[:n].T @ centred[:n])
    slopes = centred[:n] @ rotation * np.sqrt(n)
    relative = size / size.mean()
    statistic = np.sum((relative @ slopes) ** 2) / (n * max(relative.var(), 1e-12))
    if statistic <= slopes.shape[1] or not slopes.size:
        return np.full(len(centred), size.mean())

    def objective(gamma: Array) -> tuple[float, Array]:
        """Gamma quasi-likelihood, intercept profiled out; the ridge keeps its minimum finite."""
        exponent = -slopes @ gamma
        ratio = relative * np.exp(exponent - exponent.max())
        value = np.log(ratio.mean()) + exponent.max() + gamma @ gamma / (2 * n)
        return value, gamma / n - ratio @ slopes / ratio.sum()

    start = np.zeros(slopes.shape[1])
    gamma = optimize.minimize(objective, start, jac=True, method="BFGS", tol=1e-8).x
    log_scale = centred @ (rotation @ gamma) * np.sqrt(n) * (1 - len(gamma) / statistic)
    log_scale = np.clip(log_scale, max(log_scale[:n].min(), -3), min(log_scale[:n].max(), 3))
    scale = np.exp(log_scale)
    return scale * np.mean(size / scale[:n])


def fit_law(sample: Sample) -> RowLaw:
    """Learn the law from the target's OLS residuals, corrected for leverage."""
    residuals = sample.ols_residuals * np.sqrt(sample.leave_one_out)
    scale = fit_scale(sample, np.abs(residuals))
    return RowLaw(KernelLaw(residuals / scale[: sample.n]), scale)
