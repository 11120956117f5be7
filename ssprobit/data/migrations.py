"""Bring what an earlier format saved up to the present one."""

from typing import Any

import numpy as np


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return the decoded state of a model or of results, in the present format."""
    if state["format"] < 2 and "blueprint" in state:
        _keep_mean_square_prior(state["blueprint"]["settings"])
    return state


def _keep_mean_square_prior(settings: dict[str, Any]) -> None:
    """Format 1's default prior gave each coefficient a variance of 3 over its mean square."""
    if (squares := settings.pop("mean_squares", None)) is not None:
        nothing = np.zeros(len(squares))
        settings["scaling"] = {
            "centre": nothing,
            "constant": nothing,
            "cov": np.diag(3 / squares),
            "unit": squares**-0.5,
            "robust_unit": squares**-0.5,
        }
