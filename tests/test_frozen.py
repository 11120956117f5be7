"""Every model class keeps the numbers in tests/frozen, so that users' results do not drift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cases import allowing, plain_ep
from frozen_models import as_they_were, frozen, maximum, with_saved_priors
from ssprobit import ApproximationWarning, SpecificationWarning

NUMBERS, FITS = frozen("numbers"), frozen("fits")


@pytest.mark.parametrize("seed", range(3))
@with_saved_priors()
@plain_ep()
def test_numbers_at_given_parameters(seed):
    for name, model in as_they_were(seed):
        old = NUMBERS[f"{name} {seed}"]
        with allowing(ApproximationWarning), allowing(SpecificationWarning, match="EP filter"):
            res = model.smooth(old["params"])
            predicted = res.predict()
        assert [*model.param_names, *model.state_names] == old["names"]
        assert [str(each) for each in model.priors.values()] == old["priors"], name
        found = {
            "llf": res.llf,
            "last state": res.smoothed_state[:, -1],
            "first variances": res.smoothed_state_cov[..., 0].diagonal(),
            "last prediction": np.ravel(np.asarray(predicted)[-1]),
        }
        for key, values in found.items():
            assert_allclose(values, old[key], rtol=1e-6, atol=1e-7, err_msg=f"{name}: {key}")


@pytest.mark.parametrize(
    ("name", "model"), as_they_were(1), ids=lambda x: x if isinstance(x, str) else ""
)
def test_no_fit_ends_lower(name, model):
    """`python benchmarks/frozen_fits.py` runs every seed."""
    assert maximum(model) > FITS[f"{name} 1"] - 0.01
