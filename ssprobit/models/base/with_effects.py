"""Ready-made models whose signal is a sum of states, regressors and perhaps random effects."""

from collections.abc import Sequence

import numpy as np

from ssprobit.core.system import System
from ssprobit.exceptions import SpecificationError
from ssprobit.models.base.ready_made import ReadyMade
from ssprobit.specification.components import first_prior, random_effects
from ssprobit.specification.components.block import Block
from ssprobit.specification.components.first_prior import Growth
from ssprobit.specification.components.random_effects import RandomEffects
from ssprobit.specification.groups import panel_checks
from ssprobit.specification.model.design import Design, Varying
from ssprobit.specification.model.equations import Equations
from ssprobit.specification.model.inputs import Inputs
from ssprobit.specification.model.on_sample import OnSample
from ssprobit.specification.parameters.scales import Scales
from ssprobit.specification.parts.base import Part
from ssprobit.specification.parts.noise import Dispersion, noise_variances


class WithEffects(ReadyMade, built_in=True):
    """A model lays out its states with `_scales`, and leaves the rest to `_completed`."""

    _INTERNAL = ReadyMade._INTERNAL | {"_random_effects"}
    _random_effects: list[RandomEffects]

    def _scales(self, inputs: Inputs) -> Scales:
        random_effects.set_typical_gap(self._random_effects, inputs, self._call)
        return Scales.of(inputs, self._call)

    def _completed(
        self,
        inputs: Inputs,
        scales: Scales,
        block: Block,
        design: Design,
        names: list[str],
        *,
        growth: Growth | None,
        has_prior: bool,
        parts: Sequence[Part] = (),
        shared: Sequence[list[str]] = (),
    ) -> Equations:
        """Follow the states' parameters by the effects', those of other `parts` and the outcome's.

        `growth` is None where the user gave the prior's covariance.
        """
        by_effects, by_states = growth or np.zeros((2, 1, 1, 1))
        block = first_prior.growing_with_states(
            block, by_states, lambda: self._span(inputs, scales)
        )
        varying, of_effects = random_effects.laid_out(
            self._random_effects, inputs, scales, self._call, by_effects[0]
        )
        others = [*of_effects, *parts]
        taken = [*block.param_names, *(each.name for part in others for each in part.parameters)]
        others += self._outcome_parts(scales, taken)
        design = design._replace(varying=varying)
        return Equations.of(block, others, scales.typical_gap, has_prior, design, names, shared)

    def _outcome_parts(self, scales: Scales, taken: list[str]) -> list[Part]:
        """Return the parts whose parameters come last, after others have `taken` some names."""
        series = self._series_names
        return [noise_variances(series, scales, taken), Dispersion(series, scales)]

    def _varying_effects(self) -> tuple[Varying, ...]:
        return getattr(self._equations.design, "varying", ())

    def _check_identified(self, system: System, estimated: set[str]) -> None:
        super()._check_identified(system, estimated)
        panel_checks.check_identified(system, self._varying_effects(), estimated)

    def _check_panel(self, still: str) -> None:
        """`still` says how to keep this model's states from moving."""
        if self._random_effects and self._call.settings.get("weight_factor") is not None:
            raise SpecificationError(
                "Sampling weights do not suit random effects: weighing rows changes what each "
                "member tells of its own effect, and so biases their variance. Drop the random "
                'effects and use cov_type="cluster", or drop the weights. If each weight is a '
                'number of copies of its row, pass weight_type="frequency".'
            )
        if self._inputs.panel is not None and (design := self._equations.design) is not None:
            instance = OnSample(
                self._equations, self._inputs, self._stored_matrices(), self._equations.start, 0
            )
            panel_checks.check(instance.system(self.start_params), self._inputs, design, still)
