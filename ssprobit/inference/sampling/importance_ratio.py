"""What EP leaves out: the ratio of the probit likelihood to its Gaussian sites."""

import numpy as np

from ssprobit.distributions import intervals
from ssprobit.inference.gaussian.scalar_form import ScalarForm, Sites
from ssprobit.runtime.compiled import kernel
from ssprobit.runtime.types import Array


def log_ratio(form: ScalarForm, sites: Sites, signals: Array, start: int = 0) -> Array:
    """Return the log ratio of each draw of the signals (rows, m, draws) from row `start` on."""
    out = np.zeros(signals.shape[2])
    _add_log_ratio(form.sign, form.width, sites, start, signals, out)
    return out


@kernel
def _add_log_ratio(
    sign: Array, widths: Array | None, sites: Sites, start: int, signals: Array, out: Array
) -> None:
    for t in range(start, start + len(signals)):
        for i in range(sign.shape[1]):
            side, precision, shift = float(sign[t, i]), sites.precision[t, i], sites.shift[t, i]
            if side:
                width = intervals.at(widths, (t, i))
                for b, f in enumerate(signals[t - start, i]):
                    out[b] += intervals.log_mass(side * f, width) - f * (
                        shift - 0.5 * precision * f
                    )
