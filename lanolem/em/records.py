"""The arrays that the EM kernels pass around, for k states, d columns and p monomials.

The shapes below leave out the last axis, which holds the candidates (see `lanes`). The noise
covariance is block diagonal, in g groups of w columns: one full block, or one block a column.
"""

from typing import NamedTuple

from lanolem.common.arrays import Bools, Floats
from lanolem.em.lanes import allocate
from lanolem.em.library import Library

# Rows whose filter results are held at once. A longer series is filtered again, a segment at a
# time, on the smoother's way back, so that the memory hardly grows with its length.
SEGMENT = 1024
# Rows whose monomials wait to be added to the Gram matrix together, from the cache.
_CHUNK = 32


class Data(NamedTuple):
    """The series, a row for every step. It has no lanes."""

    values: Floats  # (n, d), NaN if missing
    inputs: Floats  # (n, m)
    starts_run: Bools  # (n + 1,), true at n
    counts: Floats  # (d,) the observed cells of each column
    state_floor: Floats  # (k,) the least process variance
    noise_floor: Floats  # (d,) the least noise variance


class Parameters(NamedTuple):
    """s(t + 1) = s + change φ(s, inputs) + N(0, Γ), and x = C s + u + N(0, R)."""

    change: Floats  # [b, A − I, F], (k, p)
    process_cov: Floats  # Γ, (k, k)
    loadings: Floats  # C, (d, k)
    offset: Floats  # u, (d,)
    noise_cov: Floats  # R, (g, w, w)
    initial_mean: Floats  # (k,), of each run's first state
    initial_cov: Floats  # (k, k)
    has_constant: Floats  # (1,) 1 if b is learned, 0 if it stays at zero


class Score(NamedTuple):
    """Sums over the filter's one-step predictions."""

    deviance: Floats  # (1,) −2 log-likelihood, without its constant
    errors: Floats  # (d,)
    squared_errors: Floats  # (d,)


class Moments(NamedTuple):
    """Sums over the smoothed states, whose means are ŝ and covariances W.

    With z = [ŝ, 1] and e = x − C ŝ − u. The sums of z zᵀ and W have one entry for the rows in
    which each column is missing, then one for all rows; rows with no cell at all count in neither.
    """

    gram: Floats  # the lower triangle of Σ y yᵀ over steps, for y = [E φ, ŝ(t + 1) − ŝ(t)]
    step_cov: Floats  # (k, k) Σ Cov(s(t + 1) − J s(t)), once symmetrised
    state_products: Floats  # (d + 1, k + 1, k + 1) Σ z zᵀ
    state_covs: Floats  # (d + 1, k, k) Σ W
    error_states: Floats  # (d, k + 1) Σ e zᵀ
    error_products: Floats  # (g, w, w) Σ e eᵀ, lower triangles
    first_products: Floats  # (k + 1, k + 1) Σ y yᵀ over first rows, for y = [ŝ − initial_mean, 1]
    first_covs: Floats  # (k, k) Σ W over first rows


class Work(NamedTuple):
    """The state of a pass, and scratch space."""

    mean: Floats  # (k,) predicted while filtering, smoothed on the way back
    cov: Floats  # (k, k)
    # What the smoother needs of each row of a segment.
    filtered: Floats  # μ(t)
    predicted: Floats  # μ̂(t + 1)
    gains: Floats  # V(t)
    leftovers: Floats  # P(t) − V(t) P̂(t + 1) V(t)ᵀ
    # Fixed during a pass.
    slopes: Floats  # see `library.differentiate`
    noise_root: Floats  # the Cholesky factors L of R
    noise_log_det: Floats  # (g,)
    white_loadings: Floats  # L⁻¹ C
    # Scratch.
    values: Floats
    means: Floats
    chunk: Floats
    errors: Floats
    shift: Floats
    vector: Floats
    jacobian: Floats
    product: Floats
    square: Floats
    root: Floats
    updates: Floats


class Shape(NamedTuple):
    """The sizes of a model, from which each record is allocated."""

    k: int
    d: int
    width: int
    library: Library

    @property
    def _noise(self) -> tuple[int, int, int]:
        return (self.d // self.width, self.width, self.width)

    @property
    def _gram_size(self) -> int:
        size = len(self.library.factor) + self.k
        return size + size % 2

    def parameters(self) -> tuple[Floats, Parameters]:
        k, d, p = self.k, self.d, len(self.library.factor)
        shapes = [(k, p), (k, k), (d, k), (d,), self._noise, (k,), (k, k), (1,)]
        return allocate(Parameters, dict(zip(Parameters._fields, shapes, strict=True)))

    def score(self) -> tuple[Floats, Score]:
        return allocate(Score, {"deviance": (1,), "errors": (self.d,), "squared_errors": (self.d,)})

    def moments(self) -> tuple[Floats, Moments]:
        k, d = self.k, self.d
        shapes = {
            "gram": (self._gram_size, self._gram_size),
            "step_cov": (k, k),
            "state_products": (d + 1, k + 1, k + 1),
            "state_covs": (d + 1, k, k),
            "error_states": (d, k + 1),
            "error_products": self._noise,
            "first_products": (k + 1, k + 1),
            "first_covs": (k, k),
        }
        return allocate(Moments, shapes)

    def work(self, n_rows: int) -> Work:
        k, d, p, rows = self.k, self.d, len(self.library.factor), min(n_rows, SEGMENT)
        shapes = {
            **dict.fromkeys(["mean", "shift"], (k,)),
            **dict.fromkeys(["cov", "jacobian", "product", "square", "root"], (k, k)),
            **dict.fromkeys(["filtered", "predicted"], (rows, k)),
            **dict.fromkeys(["gains", "leftovers"], (rows, k, k)),
            **dict.fromkeys(["values", "means"], (p,)),
            "slopes": (k, k, self.library.n_below),
            "noise_root": self._noise,
            "noise_log_det": self._noise[:1],
            "white_loadings": (d, k),
            "chunk": (self._gram_size, _CHUNK),
            "errors": (d,),
            "vector": (k + 1,),
            "updates": (d, k + 1),
        }
        return allocate(Work, shapes)[1]
