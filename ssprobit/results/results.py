"""The one results class."""

from ssprobit.results.components import Components
from ssprobit.results.figures.plots import Plots
from ssprobit.results.margeff.effects import Effects
from ssprobit.results.simulation import Simulation
from ssprobit.results.storage import Storage
from ssprobit.results.tables.summary import Summaries
from ssprobit.results.updating import Updating


class ProbitResults(Plots, Summaries, Components, Effects, Simulation, Updating, Storage):
    """A model's parameters, a frozen copy of its matrices, one smoother and one filter.

    Models return it from `fit`, `smooth` and `filter`; it is not constructed directly. Whichever
    of the smoother and the filter was not asked for runs on first use, by EP. Results never
    change: `smooth`, `filter`, `append`, `extend` and `apply` return new ones, and later changes
    to the model do not reach them.
    """

    def __repr__(self) -> str:
        return (
            f"<ProbitResults of {self._source.description.name}: {self.nobs} rows, "
            f"smoother {self._smoother[0]!r}, filter {self._filter_name!r}>"
        )
