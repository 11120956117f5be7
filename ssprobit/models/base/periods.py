"""State matrices with a slice for each period."""

from typing import Any

from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from ssprobit.core.system import STATE_MATRICES


class PeriodMatrices(SimulationSmoother):
    """statsmodels' holder of the matrices, which would check every length against the rows."""

    nobs: int
    nperiods: int

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in STATE_MATRICES:
            return super().__setattr__(name, value)
        rows, self.nobs = self.nobs, self.nperiods
        try:
            return super().__setattr__(name, value)
        finally:
            self.nobs = rows
