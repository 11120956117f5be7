"""`Component`: the base of the built-in components, and of a user's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssprobit.exceptions import SpecificationError
from ssprobit.runtime.options import check_choice, check_options, listed
from ssprobit.runtime.types import Array
from ssprobit.specification import priors
from ssprobit.specification.components.block import Block, Setting
from ssprobit.specification.parameters.declarations import Parameter, Role
from ssprobit.specification.parameters.transforms import Between, Linear, Square
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.differenced import Differenced
from ssprobit.specification.parts.first_state import Stationary

_RANGES = {
    "variance": (0.0, math.inf),
    "persistence": (-1.0, 1.0),
    "frequency": (0.0, math.pi),
    "loading": (-math.inf, math.inf),
    "coefficient": (-math.inf, math.inf),
}
_START_WITHIN_BOUNDS = 0.75  # of the way up, which for a persistence is 0.5
_PRIOR_OVER_START = 1.5  # a standard deviation's prior mean, as for a random walk


class Component:
    """States that add to a model's signal, with their own dynamics and parameters.

    Pass components to `DynamicProbit` or `OrderedDynamicProbit` as ``components=[...]``. For one
    of your own, subclass this: name the states and the parameters, and define `matrices`. Unless
    the states are stationary, define `initial_state` too. To save a model, define the class at
    the top level of a module.

    Attributes
    ----------
    state_names : sequence of str
        The names of the states.
    param_names : sequence of str
        The names of the parameters, if there are any.
    roles : mapping, optional
        Each parameter's role, which sets its range, its default prior and how `fit` searches:
        "variance" (0 or more), "persistence" (-1 to 1), "frequency" (0 to π), "loading" (it
        enters the design) or "coefficient". By default a name that starts with ``sigma2`` is a
        variance, and any other is a coefficient.
    bounds : mapping, optional
        A (lower, upper) range for a parameter other than a variance, instead of its role's.
    start_params : sequence or mapping, optional
        Where the search starts. A variance's default prior follows its start value, and is at
        least as wide as a continuous or censored series' own scale asks for.

    See Also
    --------
    Trend, Seasonal, Cycle, Autoregressive

    Examples
    --------
    >>> class Drift(Component):
    ...     state_names, param_names = ["drift"], ["sigma2.drift"]
    ...
    ...     def matrices(self, params):
    ...         return {"design": [1], "transition": [[1]], "state_cov": [[params[0]]]}
    ...
    ...     def initial_state(self, params):
    ...         return 0, 0
    >>> model = DynamicProbit([0, 0, 1, 0, 1, 1, 1], time_varying=[], components=[Drift()])
    >>> model.smooth([0.1]).forecast(2).round(2)
    array([0.67, 0.66])
    """

    state_names: Sequence[str] = ()
    param_names: Sequence[str] = ()
    roles: Mapping[str, str] = {}
    bounds: Mapping[str, tuple[float, float]] = {}
    start_params: Sequence[float] | Mapping[str, float] | None = None

    def matrices(self, params: Array) -> Mapping[str, ArrayLike]:
        """Return the component's matrices over one unit of time.

        Parameters
        ----------
        params : ndarray
            Its own parameters, in the order of `param_names`.

        Returns
        -------
        mapping
            For k states: "design", the k loadings of the signal on them; "transition" and
            "state_cov", each k by k; and "state_intercept". By default the first state has a
            loading of 1, the transition is the identity, and the rest are zero.
        """
        raise SpecificationError(f"{type(self).__name__} must define matrices(self, params).")

    def initial_state(self, params: Array) -> tuple[ArrayLike, ArrayLike] | None:
        """Return the law of the states one unit of time before the first row.

        Parameters
        ----------
        params : ndarray
            Its own parameters.

        Returns
        -------
        mean, cov : array_like
            A scalar or k means; and a variance, k variances or a covariance matrix. With None,
            which is the default, the states start from their stationary distribution.
        """
        return None

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"

    def _block(self, setting: Setting) -> Block:
        """Lay the component out for one model."""
        states, name = self._names("state_names"), type(self).__name__
        if not (k := len(states)):
            raise SpecificationError(f"{name} has no states. List their names as state_names.")
        own = Differenced(self, k, self._parameters(setting))
        return Block(
            states,
            own.at_start["design"],
            np.eye(k),
            np.eye(k),
            np.zeros(k),
            own.at_start.get("initial_cov", np.zeros((k, k))),
            parts=[own],
            first_law=[] if "initial_cov" in own.at_start else [Stationary(slice(0, k))],
            has_own_law=states,
            needs_whole_steps=k > 1,
        )

    def _names(self, attribute: str) -> list[str]:
        names = getattr(self, attribute)
        if isinstance(names, str) or len(set(names)) < len(names):
            raise SpecificationError(
                f"{type(self).__name__}.{attribute} must list different names, not {names!r}."
            )
        return [str(name) for name in names]

    def _parameters(self, setting: Setting) -> list[Parameter]:
        names, owner = self._names("param_names"), type(self).__name__
        for attribute in ("roles", "bounds"):
            check_options(f"{owner}.{attribute}", getattr(self, attribute), names)
        if hasattr(self, "priors"):
            raise SpecificationError(
                f"{owner}.priors would be ignored. Set the model's priors, or pass fit_bayes them."
            )
        starts: Any = {} if self.start_params is None else self.start_params
        if isinstance(starts, Mapping):
            check_options(f"{owner}.start_params", starts, names)
            starts = [starts.get(name) for name in names]
        if np.shape(starts) != (len(names),):
            raise SpecificationError(f"{owner}.start_params needs a value for {listed(names)}.")
        found = [self._parameter(*each, setting) for each in zip(names, starts, strict=True)]
        variances = tuple(each.name for each in found if each.role is Role.VARIANCE)
        found = [replace(x, partners=variances) if x.role is Role.PERSISTENCE else x for x in found]
        # One state is a random walk or an autoregression, whose law over any gap is known.
        if len(self.state_names) == 1 and sum(x.role is Role.PERSISTENCE for x in found) <= 1:
            accumulate = variances if len(variances) == 1 else ()
            found = [replace(x, accumulates=x.name in accumulate) for x in found]
        return found

    def _parameter(self, name: str, start: float | None, setting: Setting) -> Parameter:
        usual = "variance" if name.startswith("sigma2") else "coefficient"
        role = Role(check_choice(f"role of {name}:", self.roles.get(name, usual), _RANGES))
        lower, upper = np.array(self.bounds.get(name, _RANGES[role.value]), dtype=float).tolist()
        if role is Role.PERSISTENCE and setting.has_fractional_steps and len(self.state_names) == 1:
            lower = max(lower, 0.0)  # only a positive number has fractional powers
        if name in self.bounds and (role is Role.VARIANCE or not 0 < upper - lower < math.inf):
            raise SpecificationError(
                f"The bounds of {name!r} must be finite and in order, and a variance takes none."
            )
        if start is not None and not lower < start < upper:
            raise SpecificationError(
                f"{name!r} starts at {start}. Start it strictly between {lower:g} and {upper:g}."
            )
        if role is Role.VARIANCE:
            start = motion.DRIFT.start * setting.shock**2 if start is None else start
            least = motion.INNOVATION.usual_sd * setting.shock * setting.is_measured
            prior = partial(priors.drift, max(_PRIOR_OVER_START * start**0.5, least))
            root = Square(setting.shock)
            return Parameter(name, role, start, prior, root, equal_to_noise=setting.resolution)
        if math.isfinite(upper):
            start = lower + _START_WITHIN_BOUNDS * (upper - lower) if start is None else start
            flat = partial(priors.named, "uniform", lower, upper - lower)
            return Parameter(name, role, start, flat, Between(lower, upper), limits=(True, True))
        start = float(role is Role.LOADING) if start is None else start
        prior = partial(priors.normal, max(setting.spread, abs(start)), start)
        return Parameter(name, role, start, prior, Linear(unit=abs(start) or setting.spread))


def laid_out(components: Sequence[Component] | None, setting: Setting) -> list[Block]:
    """Return the blocks of a user's `components`, having checked that they are such."""
    if components is None:
        return []
    if not isinstance(components, list | tuple):
        raise TypeError(
            f"components must be a list, such as [Seasonal(12)], not a {type(components).__name__}."
        )
    for each in components:
        if not isinstance(each, Component):
            cure = f"{each.__name__}(...)" if isinstance(each, type) else "Trend() or Seasonal(12)"
            raise TypeError(f"components holds {each!r}, which is not a component. Pass {cure}.")
    return [each._block(setting) for each in components]
