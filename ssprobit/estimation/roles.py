"""The free parameters, sorted by the roles that they declare."""

from collections.abc import Sequence

from ssprobit.runtime.types import Array
from ssprobit.specification.model.parametric import Parametric
from ssprobit.specification.parameters.declarations import VARIANCES, Parameter, Role


class Roles:
    def __init__(self, model: Parametric, params: Array, free: Sequence[int]) -> None:
        self.parameters: list[Parameter] = model.parameters(params)
        declared = {j: self.parameters[j] for j in free}
        self.correlations = [j for j, x in declared.items() if x.role is Role.CORRELATION]
        self._free = list(declared.values())
        place = {each.name: j for j, each in declared.items()}
        self.variances = {j: each for j, each in declared.items() if each.role in VARIANCES}
        # For each persistence, the variances of its states' shocks, and the loadings on them.
        self.persistences: dict[int, list[int]] = {}
        self.loadings: dict[int, list[int]] = {}
        for j in (j for j, each in declared.items() if each.role is Role.PERSISTENCE):
            partners = [place[name] for name in declared[j].partners if name in place]
            self.persistences[j] = [k for k in partners if k in self.variances]
            self.loadings[j] = [k for k in partners if k not in self.variances]

    def vanishing_with(self, variance: int) -> int:
        """Count the free parameters that mean nothing where this variance is zero."""
        name = self.parameters[variance].name
        return sum(
            name in x.partners and (x.role is Role.CORRELATION or len(x.partners) == 1)
            for x in self._free
        )
