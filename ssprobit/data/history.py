"""Data and matrices that grow at the end, at a cost that does not depend on their length."""

from functools import cached_property

from ssprobit.data.sample import Sample
from ssprobit.system import System, concatenate


class History:
    """The latest rows, linked to the history before them."""

    def __init__(self, sample: Sample, system: System, earlier: "History | None" = None) -> None:
        self.sample, self.system, self.earlier = sample, system, earlier
        self.offset: int = 0 if earlier is None else earlier.nobs
        self.nobs: int = self.offset + len(sample)

    @cached_property
    def whole(self) -> "History":
        """Every row, in one piece."""
        return self if self.earlier is None else self.last(self.nobs)

    def split(self, offset: int) -> "History":
        """Return the same rows, with those before `offset` as the earlier ones."""
        if not offset:
            return self
        earlier = History(self.sample.rows(0, offset), self.system.rows(0, offset))
        return History(self.sample.rows(offset), self.system.rows(offset), earlier)

    def last(self, count: int) -> "History":
        """Return the last `count` rows, or all if there are fewer, in one piece."""
        samples: list[Sample] = []
        systems: list[System] = []
        link: History | None = self
        while link is not None and count > 0:
            start = max(len(link.sample) - count, 0)
            samples.append(link.sample.rows(start))
            systems.append(link.system.rows(start))
            count, link = count - len(link.sample), link.earlier
        return History(samples[-1].then(samples[-2::-1]), concatenate(systems[::-1]))
