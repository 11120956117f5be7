"""Updates of P and N in batches, for many states of which each observation sees a few.

One at a time, each update would stream the whole matrix through the cache. Here the matrix waits
for a batch, whose terms are meanwhile applied to the vectors that need them. The results are those
of `steps`. States that have yet to enter come last, and their zeros are skipped.
"""

from ssprobit.inference.gaussian.chain import Chain, Sites
from ssprobit.inference.gaussian.steps import Work
from ssprobit.runtime import algebra as la
from ssprobit.runtime.compiled import inline, optional, subroutine
from ssprobit.runtime.types import Array

BATCH = 24  # `work.matrix` holds two batches of vectors
_FEWEST_STATES = 64


def batch_for(columns: Array | None, k_states: int) -> int | None:
    """Return a chain's `batch`."""
    return BATCH if columns is not None and k_states >= _FEWEST_STATES else None


@inline
def applies(batch: int | None) -> bool:
    return batch is not None


@optional
def correct_gain(
    chain: Chain, sites: Sites, gains: Array, variances: Array, done: int, k: int, work: Work
) -> None:
    """Correct u after `steps.project`, for the observations from `done` on that P lacks."""
    for j in range(done, k):
        damped = sites.precision[j] / (1 + sites.precision[j] * variances[j])
        overlap = _loaded(chain, k, gains[j])
        if overlap != 0:
            la.add(work.axis, work.gain, -damped * overlap, gains[j])


@optional
def absorb(sites: Sites, gains: Array, variances: Array, done: int, stop: int, work: Work) -> None:
    """Bring P up to date."""
    for j in range(done, stop):
        work.vector[j - done] = -sites.precision[j] / (1 + sites.precision[j] * variances[j])
    _add_outers(work.cov, gains[done:stop], _reach(gains[done:stop]), work)


@optional
def look_ahead(gains: Array, work: Work) -> None:
    """Put b = N u of each of a batch's gains in `work.matrix`."""
    for j in range(len(gains)):
        la.clear(work.axis, work.matrix[j])
    rows = work.curvature[: _reach(gains)]
    la.add_product(work.matrix[: len(gains)], gains, rows, len(work.axis))


@optional
def pass_back(
    chain: Chain, k: int, gains: Array, weights: tuple[float, float, float], work: Work
) -> None:
    """Like `la.add_pair` on N, for the last of a batch's gains that are left.

    The term in b b' waits for `finish`. The b of the others follow all three terms.
    """
    (alpha, beta, gamma), b, last = weights, work.gain, len(gains) - 1
    la.add_pair(work.axis, work.curvature, work.loading, b, (alpha, beta, 0.0))
    la.copy(work.axis, b, work.matrix[last])
    work.vector[last] = gamma
    assert chain.columns is not None
    values, columns = chain.design[chain.line[k]], chain.columns[chain.line[k]]
    for j in range(last):
        along_z, along_b = _loaded(chain, k, gains[j]), la.dot(work.axis, b, gains[j])
        la.add(work.axis, work.matrix[j], beta * along_z + gamma * along_b, b)
        for i in range(len(values)):
            work.matrix[j, columns[i]] += (alpha * along_z + beta * along_b) * values[i]


@optional
def finish(gains: Array, work: Work) -> None:
    """Bring N up to date. The terms vanish as EP converges, so states yet to enter go without."""
    _add_outers(work.curvature, work.matrix[: len(gains)], _reach(gains), work)


@inline
def _loaded(chain: Chain, k: int, x: Array) -> float:
    """Return z'x."""
    assert chain.columns is not None
    total, line = 0.0, chain.line[k]
    for i in range(chain.columns.shape[1]):
        total += chain.design[line, i] * x[chain.columns[line, i]]
    return total


@subroutine
def _reach(vectors: Array) -> int:
    """Return the length past which they are all zero."""
    found = 0
    for x in vectors:
        end = len(x)
        while end > found and x[end - 1] == 0:
            end -= 1
        found = end
    return found


@subroutine
def _add_outers(matrix: Array, vectors: Array, size: int, work: Work) -> None:
    """Add each vector's outer product, times its entry of `work.vector`, to the leading block."""
    scaled = work.matrix[BATCH : BATCH + len(vectors)]
    for j in range(len(vectors)):
        for i in range(size):
            scaled[j, i] = work.vector[j] * vectors[j, i]
    la.add_product(matrix[:size], scaled.T, vectors, size)
