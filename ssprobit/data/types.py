"""What users may pass, and what they get back."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import IO, Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from ssprobit.runtime.types import Array

Data: TypeAlias = ArrayLike | Sequence[Any] | Mapping[Any, Any] | pd.Series | pd.DataFrame
Frame: TypeAlias = pd.DataFrame | dict[str, Any]
Params: TypeAlias = ArrayLike | Mapping[str, float] | pd.Series | None
Key: TypeAlias = Hashable  # a position, or the label of a row, a series or a state
File: TypeAlias = str | PathLike[str] | IO[bytes]

# Output is labelled if the data were.
Vector: TypeAlias = Array | pd.Series
Matrix: TypeAlias = Array | pd.DataFrame
BySeries: TypeAlias = Vector | pd.DataFrame  # a column for each series, if there are several
