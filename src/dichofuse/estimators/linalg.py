"""Matrix helpers, most of them for many bootstrap draws at once."""

import numpy as np

from dichofuse.estimators.sample import Array


def orthonormal(gram: Array, floor: float = 1e-10) -> Array:
    """From xᵀx, a T that makes x T orthonormal, less directions with eigenvalue below ``floor``."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > floor
    return vectors[:, keep] / np.sqrt(values[keep])


def weighted_products(weights: Array, left: Array, right: Array) -> Array:
    """Σᵢ wᵢ leftᵢ rightᵢᵀ for each row w of ``weights``."""
    left, right = left.astype(weights.dtype, copy=False), right.astype(weights.dtype, copy=False)
    if len(weights) <= right.shape[1] or left.size * right.shape[1] > 2**24:
        return np.stack([(left.T * w) @ right for w in weights]).astype(float)
    pairs = (left.T[:, None, :] * right.T[None, :, :]).reshape(-1, len(left))
    size = 10**6 // pairs.size  # BLAS multiplies matrices this small without repacking them
    size = size if size >= 8 else len(weights)
    sums = [weights[start : start + size] @ pairs.T for start in range(0, len(weights), size)]
    return np.concatenate(sums).reshape(len(weights), left.shape[1], -1).astype(float)


def inverses(matrices: Array) -> Array:
    """Invert a stack of matrices. A singular one gives NaN."""
    try:
        result = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        result = np.full_like(matrices, np.nan)
        regular = np.linalg.slogdet(matrices).sign != 0
        result[regular] = np.linalg.inv(matrices[regular])
    condition = np.einsum("bij,bij->b", result, result) * np.einsum(
        "bij,bij->b", matrices, matrices
    )
    result[condition > 1e24] = np.nan
    return result


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix by its own vector."""
    return np.einsum("bij,bj->bi", matrices, vectors)


def norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("bi,bi->b", vectors, vectors))
