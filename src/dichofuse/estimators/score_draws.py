"""The efficient score's root under many bootstrap weights at once."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from dichofuse.estimators.chord import chord, in_cache_batches
from dichofuse.estimators.linalg import apply, inverses, norms, weighted_products
from dichofuse.estimators.propensity import Propensity
from dichofuse.estimators.sample import Array, Block
from dichofuse.estimators.score import EfficientScore, ScoreRows
from dichofuse.exceptions import FitError

CELLS = 2**14


class ScoreDraws:
    """Chord iterations on a tabulated score, with the exact solver as the fallback.

    A draw's move away from the estimate is measured in standard errors. The law is tabulated over
    all that a move within ``radius`` can reach, and the score is summed in single precision.
    """

    def __init__(
        self, score: EfficientScore, propensity: Propensity, root: Array, rows: ScoreRows, cov: Array
    ) -> None:
        self.score, self.propensity, self.root, self.rows = score, propensity, root, rows
        values, vectors = np.linalg.eigh(cov)
        self.unit = vectors * np.sqrt(np.maximum(values, 1e-8 * values.max()))
        self.radius = np.sqrt(len(root)) + 8

    def __call__(self, block: Block) -> Array:
        sample, propensity = self.score.sample, self.propensity
        moves = np.zeros((len(block.weights), len(self.root)))
        solved = np.zeros(len(moves), dtype=bool)
        if self.table is not None:
            moves, solved = self._iterate(block, self.table)
        roots = self.root + moves @ self.unit.T
        for draw in np.flatnonzero(~solved | (norms(moves) > self.radius)):
            p = expit(propensity.logit + propensity.basis @ block.shifts[draw])
            try:
                roots[draw] = self.score.solve(self.root, p, block.weights[draw])
            except FitError:
                roots[draw] = np.nan
        return roots @ sample.to_params.T

    def _iterate(self, block: Block, table: "TabulatedScore") -> tuple[Array, Array]:
        x, rows, k = table.x, self.rows, len(self.root)
        sums = weighted_products(
            block.single, x, np.column_stack([x * rows.by_mean[:, None], rows.value])
        )
        inverse = inverses(sums[:, :, :k])
        linear = sums[:, :, k] + block.shifts @ ((self.propensity.gradient.T * rows.by_p) @ x)

        def batch(weights: Array, moves: Array, shifts: Array) -> Array:
            values = table.values(moves, self.propensity.complement(shifts))
            values *= weights
            return values @ table.factor

        def score(draws: Array, moves: Array) -> Array:
            return in_cache_batches(batch, block.single, draws, moves, block.shifts[draws])

        return chord(score, -apply(inverse, linear), inverse)

    @cached_property
    def table(self) -> "TabulatedScore | None":
        """The coarsest table that reproduces the exact score at the estimate, if there is one."""
        law = self.score.law
        exact = self.rows.value * law.scale * law.shape.variance
        q = self.propensity.complement(np.zeros((1, self.propensity.basis.shape[1])))
        for cells in (CELLS, 16 * CELLS):
            table = TabulatedScore(self.score, self.root, self.unit, self.radius, cells)
            error = table.values(np.zeros((1, len(self.root))), q)[0] - exact
            if np.linalg.norm(error) < 1e-3 * np.linalg.norm(exact):
                return table
        return None


class TabulatedScore:
    """``EfficientScore`` for a batch of moves, with h and ρ² looked up on a grid."""

    def __init__(
        self, score: EfficientScore, root: Array, unit: Array, radius: float, cells: int
    ) -> None:
        sample, (shape, scale) = score.sample, score.law
        n, mean = sample.n, sample.basis @ root
        self.x = sample.basis @ unit
        slope, t = self.x / scale[:, None], (sample.cutoffs[0] - mean) / scale
        reach = radius * norms(slope)
        low, high = (t - reach).min(), (t + reach).max()
        width = (high - low) / cells

        nodes = np.linspace(low, high, cells // 16)
        tails, centres = shape.tails(nodes), low + (np.arange(cells) + 0.5) * width
        lower, upper = (np.interp(centres, nodes, part) for part in (tails.lower, tails.upper))
        # h and ρ² share one complex number, so that one look-up fetches both.
        self.table = np.empty(2 * cells, dtype=np.complex64)
        self.table.real = np.concatenate([lower, upper])
        self.table.imag = np.tile(-lower * upper / shape.variance, 2)

        # A move, followed by a 1, times these matrices gives each row's cell and residual.
        cell = (t - low) / width + cells * sample.category
        self.to_cell = np.vstack([-slope.T / width, cell]).astype(np.float32, order="C")
        residual = (sample.y - mean[:n]) / scale[:n]
        self.to_residual = np.vstack([-slope[:n].T, residual]).astype(np.float32, order="C")
        self.external = (1 - sample.r).astype(np.float32)
        self.factor = (slope / shape.variance).astype(np.float32)

    def values(self, moves: Array, q: Array) -> Array:
        """Each row's score divided by ``factor``, given q = 1 − p."""
        padded = np.ones((len(moves), len(self.to_cell)), dtype=np.float32)
        padded[:, :-1] = moves
        work = padded @ self.to_cell
        found = self.table.take(work.astype(np.intp), mode="clip")
        values = self.external - q
        values *= found.real
        values[:, : self.to_residual.shape[1]] += padded @ self.to_residual
        np.multiply(found.imag, q, out=work)
        np.subtract(1, work, out=work)
        values /= work
        return values
