"""Regression coefficients as states, for one equation or several, beside any components."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssprobit.data import lags as lagged
from ssprobit.data import tables, zero_weights
from ssprobit.data.types import Data
from ssprobit.exceptions import DataError, SpecificationError
from ssprobit.models.base.ready_made import ANY_SETTING
from ssprobit.models.base.with_effects import WithEffects
from ssprobit.runtime.options import check_choice, check_flag, pick
from ssprobit.runtime.types import Array
from ssprobit.specification.components import (
    coefficients,
    first_prior,
    overlap,
    random_effects,
    structural,
)
from ssprobit.specification.components.block import Block, stack
from ssprobit.specification.components.coefficients import Drifting
from ssprobit.specification.components.component import Component, laid_out
from ssprobit.specification.components.first_prior import Growth
from ssprobit.specification.model.design import Design, lowest_first_outcomes
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.identification import Regressor
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.parameters import coefficient_prior, declarations
from ssprobit.specification.parameters.coefficient_prior import Scaling
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts import motion
from ssprobit.specification.parts.first_state import Stationary


class Settings(NamedTuple):
    """The arguments of `DynamicProbit` that are not data."""

    time_varying: Any
    dynamics: str
    prior_mean: Any
    prior_cov: Any
    shared: Mapping[str, Any] | None
    ar_mean: float | None
    lags: Any
    components: Sequence[Component] | None = None
    first_outcome: bool | None = None
    unit_means: Any = ()
    stationary: bool = False  # whether that was asked for by name

    @property
    def has_prior(self) -> bool:
        return self.prior_mean is not None or self.prior_cov is not None


class DriftingRegressions(WithEffects, built_in=True):
    """Each series has its own coefficient on each regressor. States run series by series."""

    def __init__(self, endog: Data, exog: Data | None, settings: Settings, **kwargs: Any) -> None:
        self.dynamics = check_choice("dynamics", settings.dynamics, ("random_walk", "ar1"))
        reverts, is_new = self.dynamics == "ar1", "_call" not in vars(self)
        if settings.ar_mean is not None and not (reverts and np.isfinite(settings.ar_mean)):
            raise ValueError('ar_mean is one number: the mean that dynamics="ar1" reverts to.')
        nobs = len(tables.as_table("endog", endog)) if is_new else None
        effects, components = random_effects.split(settings.components)
        added = laid_out(components, ANY_SETTING)
        means = () if settings.unit_means is None else settings.unit_means
        if isinstance(means, bool):
            raise TypeError("unit_means lists the regressors whose means to add, as ['income'].")
        self._random_effects = copy.deepcopy(effects)
        settings = settings._replace(components=components)
        lags = tuple(lagged.checked(settings.lags, nobs))
        self._settings = settings = copy.deepcopy(settings)._replace(
            lags=lags,
            first_outcome=self._adds_first_outcome(settings, lags),
            unit_means=(means,) if np.ndim(means) == 0 else tuple(means),
            stationary=reverts and kwargs.get("initialization") == "stationary",
        )
        ordered = kwargs.get("ordered") or kwargs.get("categories") is not None
        levels = 2
        if ordered:
            outcomes = zero_weights.without_outcomes(endog, kwargs.get("weights"))
            levels = len(self._categories_of(outcomes, kwargs.get("categories")))
        m = tables.width("endog", endog)
        earlier = [f"L{lag}" for lag in settings.lags]
        earlier += [f"first{j + 1}" if j else "first" for j in range(self._k_first_outcomes)]
        made = len(earlier) * m * (levels - 1) + len(settings.unit_means)
        k = m * (max(tables.width("exog", exog), 1) + made)
        k_states, k_posdef = np.sum([(k, k), *(x.selection.shape for x in added)], axis=0).tolist()
        if kwargs.setdefault("k_posdef", k_posdef) != k_posdef:
            raise ValueError("Every state has a shock here. Use time_varying, and not k_posdef.")
        super().__init__(endog, k_states=k_states, exog=exog, **kwargs)
        self._require_units()
        if made:
            if is_new:
                self._require_variation()
            names = lagged.names(self._series_names, earlier, self.categories)
            names += [f"{self._as_read.exog_names[j]}.mean" for j in self._averaged(self._as_read)]
            self._lag_names = self._call.first_sample("lags", lambda: names)
        self._declare(kwargs, settings.has_prior, settings.stationary)
        if added and is_new:
            self._check_components(k)
        if is_new:
            self._check_panel("pass time_varying=[] and no component that moves")

    def _adds_first_outcome(self, settings: Settings, lags: tuple[int, ...]) -> bool:
        """Without it, a unit's random intercept would pass for dependence on its lags."""
        if settings.first_outcome is not None:
            return check_flag("first_outcome", settings.first_outcome)
        if not lags or self._has_saved_first_outcome:
            return False
        labels = vars(self).get("_labels", {})
        is_needed = random_effects.has_static_intercept_by_unit(self._random_effects, labels)
        if is_needed and (np.ndim(settings.prior_mean) or np.ndim(settings.prior_cov)):
            raise SpecificationError(
                "A lag beside a random intercept needs each unit's first outcome as a regressor, "
                "or it is overstated. Pass first_outcome=True, with a place for it in your prior "
                "after the lags. Or pass first_outcome=False to fit the model as it stands."
            )
        return is_needed

    @property
    def _has_saved_first_outcome(self) -> bool:
        """Whether it was saved when there was at most one, and only by request."""
        return "_call" in vars(self) and bool(self._call.settings.get("first_by_request"))

    @property
    def _k_first_outcomes(self) -> int:
        """Every outcome that the lags condition on depends on the unit's intercept."""
        if not self._settings.first_outcome:
            return 0
        return 1 if self._has_saved_first_outcome else max(self._settings.lags, default=1)

    def _require_units(self) -> None:
        settings, panel = self._settings, self._as_read.panel
        has_units = panel is not None and panel.has_units
        if (settings.first_outcome or settings.unit_means) and not has_units:
            raise SpecificationError("first_outcome and unit_means are each unit's. Pass unit=.")
        if settings.first_outcome and not settings.lags:
            raise SpecificationError(
                "first_outcome stands in for lags before the sample. Pass lags=."
            )
        if settings.lags and panel and not (has_units and self._as_read.timeline):
            raise SpecificationError(
                "In a panel a lag is the unit's own outcome so many units of time before. Pass "
                "both unit= and time=."
            )

    def _require_variation(self) -> None:
        inputs = self._as_read
        for j in self._averaged(inputs):
            assert inputs.panel is not None
            if pd.Series(inputs.exog[:, j]).groupby(inputs.panel.units).nunique().max() < 2:
                raise SpecificationError(
                    f"{inputs.exog_names[j]!r} is constant within each unit, so it is its own unit "
                    "mean. Leave it out of unit_means."
                )

    def _averaged(self, inputs: Inputs) -> tuple[int, ...]:
        """Return the positions of the regressors whose unit means are regressors too."""
        names = self._call.first_sample("regressors", lambda: inputs.exog_names)
        return tuple(pick("regressor in unit_means:", x, names) for x in self._settings.unit_means)

    def _equations_for(self, inputs: Inputs) -> Equations:
        settings, call = self._settings, self._call
        scales, averaged = self._scales(inputs), self._averaged(inputs)
        design = Design(
            np.ones(0 if inputs.exog.size else 1),
            lags=settings.lags,
            unit_means=averaged,
        )
        if count := self._k_first_outcomes:
            bases = call.first_sample("first_bases", lambda: lowest_first_outcomes(inputs, count))
            design = design._replace(first_bases=tuple(bases))
        if averaged:
            size = call.first_sample("first_sample_size", lambda: inputs.nobs)
            design = design.with_means_over(inputs, size, call.settings.get("weighs_means", True))
        drifting, scaling, regression = self._regression(inputs, design, scales)
        setting = self._setting(inputs, scales, scaling.constant.any())
        added = laid_out(settings.components, setting)
        block = structural.numbered(stack([regression, *added]))
        # A prior of the coefficients' own size was for them alone, and they have it by now.
        # So was one mean, which would make no sense for a slope or a season.
        prior = settings.prior_mean if np.ndim(settings.prior_mean) else None, settings.prior_cov
        block = first_prior.given(block, *(None if _fits(x, regression) else x for x in prior))
        intercepts = [x for x in ("level", "Intercept", "const") if x in regression.states]
        if intercepts and "trend.sum" in block.states:
            sums = {**block.sums, "level": [intercepts[0], "trend.sum"]}
            block = replace(block, sums=sums, hidden=[*block.hidden, "trend.sum"])
            if "trend" not in block.steady:  # the intercept is then a moving level's first value
                block = replace(block, steady=[x for x in block.steady if x != intercepts[0]])
        return self._completed(
            inputs,
            scales,
            block,
            design._replace(after=block.loadings),
            [*regression.param_names, *structural.variances_first(added)],
            growth=self._growth(block, scaling, drifting, scales),
            has_prior=settings.has_prior,
            shared=[[block.states[j] for j in drifting.members(name)] for name in drifting.names],
        )

    def _regression(
        self, inputs: Inputs, design: Design, scales: Scales
    ) -> tuple[Drifting, Scaling, Block]:
        settings, shared = self._settings, self._settings.shared or {}
        columns = self._call.first_sample("regressors", lambda: inputs.exog_names) or ["level"]
        columns = [*columns, *self._lag_names]
        prefixes = [f"{name}." for name in self._series_names] if self.k_endog > 1 else [""]
        states = [prefix + name for prefix in prefixes for name in columns]
        drifting = Drifting.of(settings.time_varying, shared, columns, states)

        def first_scaling() -> dict[str, Array]:
            alike = [np.unique(drifting.members(name) % len(columns)) for name in shared]
            values = inputs.reading.by_weight(design.columns(design.prepared(inputs)))
            return coefficient_prior.scaling(values, False, alike)._asdict()

        scaling = Scaling(**self._call.first_sample("scaling", first_scaling))
        cov = np.kron(np.diag(scales.reach(scaling.constant.any()) ** 2), scaling.prior_cov)
        mean = (
            np.zeros(len(states))
            if settings.has_prior
            else np.kron(scales.centre, scaling.constant)
        )
        if settings.ar_mean is not None:
            mean[drifting.states] = 0.0
        block, prior = coefficients.static(states, mean, cov, True), settings[2:4]
        block = self._with_first_values(block, scaling, drifting)
        block = first_prior.given(
            block, *(x if _fits(x, block) or np.ndim(x) == 0 else None for x in prior)
        )
        if settings.dynamics == "random_walk":
            walk = motion.random_walk(drifting.scaled(scaling, scales))
            return drifting, scaling, replace(block, parts=[walk])
        sds = drifting.average(np.sqrt(cov.diagonal()))
        return drifting, scaling, self._reverting(inputs, block, drifting, sds, scaling, scales)

    def _reverting(
        self,
        inputs: Inputs,
        block: Block,
        drifting: Drifting,
        prior_sds: Array,
        scaling: Scaling,
        scales: Scales,
    ) -> Block:
        settings, groups = self._settings, drifting.scaled(scaling, scales)
        means: Any = settings.ar_mean
        if means is None:
            names, usual = [f"mean.{x}" for x in groups.names], drifting.average(block.mean)
            origins = usual if scales.origin.any() else np.zeros(len(usual))
            means = [*map(declarations.coefficient, names, usual, prior_sds, origins, groups.unit)]
        positive = scales.has_fractional_steps(inputs, self._call)
        block = coefficients.reverting(block, groups, means, positive, scaling.unit**-2)
        if settings.has_prior and not settings.stationary:
            return block
        laws = [Stationary(each.states, settings.stationary) for each in block.reverting]
        return replace(block, first_law=laws)

    def _with_first_values(self, block: Block, scaling: Scaling, drifting: Drifting) -> Block:
        k = len(scaling.unit)
        for i, series in enumerate(np.eye(self.k_endog)):
            centre, constant = np.kron(series, scaling.centre), np.kron(series, scaling.constant)
            block = coefficients.estimated(
                block, block.states[i * k : (i + 1) * k], centre, constant
            )
        return replace(block, steady=np.delete(block.states, drifting.states).tolist())

    def _growth(
        self, block: Block, scaling: Scaling, drifting: Drifting, scales: Scales
    ) -> Growth | None:
        if self._settings.prior_cov is not None:
            return None
        m, k, k_states = self.k_endog, len(scaling.unit), len(block.states)
        if not (self._settings.has_prior or self._has_saved_prior):
            series = np.minimum(np.arange(k_states) // k, m - 1)  # components follow a single one
            owned = series == np.arange(m)[:, None]
            return Growth.of_whole(block, owned, scales.reach(scaling.constant.any()))
        constants, slopes = np.zeros((m, k_states)), np.zeros((m, k_states, k_states))
        for i, static in enumerate(~np.isin(range(m * k), drifting.states).reshape(m, k)):
            states = slice(i * k, (i + 1) * k)
            constants[i, states] = scaling.constant
            slopes[i, states, states] = scaling.slopes_part(static)
        return Growth.of_parts(constants, slopes)

    def _check_components(self, k_coefficients: int) -> None:
        components, block = self._settings.components or [], self._equations.block
        reverting = [each for each in block.reverting if each.states.start < k_coefficients]
        regression = replace(block, states=block.states[:k_coefficients], reverting=reverting)
        system = self._specification().own().system(self.start_params)
        named = zip(map(repr, components), laid_out(components, ANY_SETTING), strict=True)
        overlap.check(system, regression, list(named), self._settings.has_prior)

    def _regressors(self, series: int, estimated: set[str]) -> list[Regressor]:
        """Those that share their parameters may be dependent, as the dummies of teams are."""
        equations, unknown = self._equations, self._unknown_states()
        assert equations.design is not None
        columns = equations.design._replace(after=np.empty(0)).columns(self._inputs).T
        states = equations.block.states[series * len(columns) : (series + 1) * len(columns)]
        shared = {name for group in equations.shared if len(group) > 1 for name in group}
        regressors = []
        for name, values in zip(states, columns, strict=True):
            own = [x for x in (f"sigma2.{name}", f"mean.{name}") if x in estimated]
            if name not in shared and (name in unknown or f"mean.{name}" in own):
                regressors.append(Regressor(name, np.broadcast_to(values, self.nobs), *own[:1]))
        return regressors

    def _constant_matrices(self) -> tuple[str, ...]:
        is_constant = self._IS_BUILT_IN and "design" not in self._equations.writes
        return ("design",) if is_constant else ()

    def _check_changes(self, params: Array) -> None:
        super()._check_changes(params)
        if self._settings.lags and self._call.coded and not self._endog_is_as_read():
            raise DataError("endog was changed after its lags were made. Use clone() instead.")


def _fits(prior: Any, block: Block) -> bool:
    """Whether a prior's mean or covariance has an entry or a row for each of a block's states."""
    is_sized = isinstance(prior, Mapping) or np.ndim(prior) > 0
    return is_sized and len(prior) == len(block.states)
