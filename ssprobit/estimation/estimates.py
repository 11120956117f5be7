"""Parameter values, where they came from, and what a reader must know about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ssprobit.runtime.types import Array


class LogLikelihood(NamedTuple):
    value: float
    error: float | None = None  # if it is simulated
    correction: float = 0.0  # that it includes, if it is EP's
    omitted: str = ""  # why it includes none


class Nodes(NamedTuple):
    """Weighted vectors of parameters, each with the same normal errors about it."""

    params: Array
    shares: Array
    moves: Array  # a row for each independent error, of one standard deviation
    of_static_states: Array | None = None  # like `moves`, where a fit lends what its clusters add

    @classmethod
    def known(cls, params: Array) -> "Nodes":
        return cls(params[None], np.ones(1), np.empty((0, len(params))))


@dataclass(frozen=True, eq=False)
class Estimates:
    """`retvals` is None where the parameters were given, and `cov` is then left for later."""

    params: Array
    names: list[str]
    likelihood: str = "ep"
    options: dict[str, Any] = field(default_factory=dict)
    fixed: list[str] = field(default_factory=list)
    cov_type: str = "approx"
    cov: Array | None = None  # the plain one, where `cov_kwds` ask for a sandwich on this sample
    cov_kwds: dict[str, Any] | None = None
    boundary: list[str] = field(default_factory=list)
    flat: list[str] = field(default_factory=list)
    retvals: dict[str, Any] | None = None
    settings: dict[str, Any] | None = None
    borrowed: bool = False  # estimated on other data
    priors: dict[str, Any] | None = None  # if these are a posterior's mode
    lent_nodes: Callable[[], Nodes] | None = None  # where they are borrowed

    @property
    def k_free(self) -> int:
        return len(self.names) - len(self.fixed)

    @property
    def is_maximum(self) -> bool:
        """Whether these are the unrestricted maximum of this sample's likelihood."""
        settings = self.settings or {}
        limits = [x for x in np.ravel(settings.get("bounds") or []) if x is not None]
        restricted = limits or settings.get("constraints")
        return self.retvals is not None and not (self.borrowed or restricted or self.priors)

    @property
    def convergence_note(self) -> str:
        if self.retvals is None or self.retvals["converged"]:
            return ""
        return (
            "The optimiser did not converge, so the estimates are unreliable. Raise maxiter, or "
            "try other start_params or another method."
        )

    @property
    def boundary_note(self) -> str:
        if not self.boundary:
            return ""
        values = dict(zip(self.names, self.params, strict=True))
        where = ", ".join(f"{name} = {values[name]:.4g}" for name in self.boundary)
        note = (
            f"Estimated on the boundary: {where}. A standard error does not apply there, and none "
            "is given."
        )
        if any(values[name] == 0 for name in self.boundary):
            who = "the priors and the data" if self.priors else "the data"
            note += (
                f" A variance of zero means that {who} prefer a constant state, or no noise. Bands "
                "and predictions' intervals allow for the variation that they cannot rule out."
            )
        return note

    @property
    def flat_note(self) -> str:
        if not self.flat:
            return ""
        return (
            f"The likelihood is flat or still rising in {', '.join(self.flat)}: very different "
            "values fit about as well, so no standard error is given. Intervals then rest on "
            "default priors, so a point prediction may lie outside its own. Long runs of one "
            "outcome or a state without noise often cause this. Use fit_bayes(), whose priors keep "
            "them finite; or fix them with fit_constrained, or simplify the model."
        )
