"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = int | np.uint64  # an unsigned one spares kernels the test for a negative
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
