"""Numba must find each kernel's own variant among those that it has compiled."""

from itertools import product

import numba
import numpy as np

from ssprobit.inference.gaussian.chain import Bounds, constant


def test_bounds_that_lack_different_fields_are_not_confused():
    vector, table = constant(np.ones(2)), constant(np.ones((2, 3)))
    same = numba.njit(lambda bounds: bounds)
    for fields in [*product((None, vector), (None, vector), (None, table))] * 2:
        found = same(Bounds(vector, *fields))[1:]
        assert [x is None for x in found] == [x is None for x in fields]
