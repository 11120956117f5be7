"""What earlier releases saved opens whole, and gives the numbers that it gave then.

Where a file of format 1 or 2 holds no filter, its numbers are those of that release's default
filter run to convergence. At its own tolerance it stopped up to 9e-4 short.
"""

import json
import pickle
import pickletools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from saved_results import FOLDER, build, build_kinds, load, numbers
from ssprobit import DynamicProbit, ProbitResults
from ssprobit.estimation.estimates import Nodes
from ssprobit.results.inference import Inference
from ssprobit.results.uncertainty.errors import Errors
from ssprobit.runtime import covariance
from ssprobit.specification.parameters.declarations import Role

# An extension's likelihood is now the filter's, of its own rows, with `time` as without.
REDEFINED = {"format_2_more": ("panel: llf", "panel: llf_obs")}
# The interval of a row whose lags are known was read off as few as 64 paths, and is now exact.
CORRECTED = "prediction with lags: frame"


def only_coefficients(model, estimates, cov, priors):
    """Before format 6, intervals took the other parameters as known."""
    is_own = [x.role is Role.COEFFICIENT for x in model.parameters(estimates.params)]
    moves = covariance.root(np.nan_to_num(cov) * np.outer(is_own, is_own)).T
    return Nodes.known(estimates.params)._replace(moves=moves[is_own])


@pytest.mark.parametrize("stem", sorted(path.stem for path in FOLDER.glob("*.pickle")))
def test_saved_files_give_their_numbers(stem, monkeypatch):
    if stem < "format_6":
        monkeypatch.setattr("ssprobit.estimation.nodes.of_fit", only_coefficients)
        monkeypatch.setattr(Errors, "beyond_the_model", [])
        monkeypatch.setattr(Inference, "is_corrected", False)  # and marginals as normal
    frozen = json.loads((FOLDER / f"{stem}.json").read_text())
    for name, saved in load(stem).items():
        for key, values in numbers(name, saved).items():
            label = f"{name}: {key}"
            found = np.ravel(values).astype(float)
            expected = frozen.pop(label)
            if label == CORRECTED and stem < "format_6":
                found, expected = np.delete(found, [1, 2, 3]), np.delete(expected, [1, 2, 3])
            if label == "effects: average" and stem < "format_6":
                found, expected = found[:4], expected[:4]  # its interval now agrees with its test
            if label not in REDEFINED.get(stem, ()):
                assert_allclose(found, expected, rtol=0, atol=1e-4, err_msg=label)
        if isinstance(saved, ProbitResults):
            assert saved.summary().tables
            again = pickle.loads(pickle.dumps(saved))
            assert_allclose(again.predict(), saved.predict(), rtol=1e-12)
    assert not frozen


def test_pickles_name_no_private_module_and_no_pandas_class():
    stream = pickle.dumps(build() | build_kinds())
    words = {arg for _, arg, _ in pickletools.genops(stream) if isinstance(arg, str)}
    assert "ssprobit" in words
    assert not [word for word in words if word.startswith(("ssprobit.", "pandas.", "statsmodels"))]


def test_results_of_format_1_keep_their_prior():
    old = load("format_1")["formula"]
    assert old.model.loglike(old.params, correction=False) == pytest.approx(old.llf)
    longer = pickle.loads(pickle.dumps(old.append([1], {"x": 9.0, "kind": "b"})))
    prior = 3 / (old.model.exog**2).mean(axis=0)
    explicit = DynamicProbit(
        longer.model.endog, longer.model.exog, time_varying=[0], prior_cov=prior
    )
    assert longer.llf == pytest.approx(explicit.loglike(old.params.to_numpy(), correction=False))


def test_a_later_format_is_refused():
    state = DynamicProbit([0, 1]).smooth([0.1]).__getstate__()
    with pytest.raises(ValueError, match="Upgrade ssprobit"):
        object.__new__(ProbitResults).__setstate__({**state, "format": 99})
