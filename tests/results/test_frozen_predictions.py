"""Predictions keep their numbers, and simulated ones stay within their Monte Carlo error."""

import numpy as np
import pytest
from frozen_predictions import PREDICTIONS, frozen, numbers

from cases import assert_within, plain_ep
from frozen_models import with_saved_priors

FROZEN = frozen()
# A third of the tolerance to which EP converges in a filter or a search.
ROUNDING = 3e-6


@pytest.mark.parametrize("name", PREDICTIONS)
@with_saved_priors()
@plain_ep()
def test_frozen_predictions(name):
    for key, (values, error) in numbers(name).items():
        expected, old_error = np.array(FROZEN[f"{name}: {key}"])
        is_known = ~np.isnan(expected)
        assert (np.isnan(values) != is_known).all(), key
        assert_within(
            values[is_known], expected[is_known], np.hypot(error, old_error)[is_known] + ROUNDING
        )
