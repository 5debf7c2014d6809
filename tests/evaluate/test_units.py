"""The natural sizes of a controller's parameters."""

import numpy as np
import pytest

from softoolbox.evaluate.units import natural_units
from softoolbox.modeling.structures import affine_gain
from softoolbox.problem.plant import Plant


def units_of(B2, C2):
    """Return the sizes of a full gain around lags that all feel w and all count in z."""
    (n, nu), ny = B2.shape, len(C2)
    D = [np.zeros(shape) for shape in [(1, 1), (1, nu), (ny, 1), (ny, nu)]]
    plant = Plant(-np.eye(n), np.ones((n, 1)), B2, np.ones((1, n)), C2, *D)
    return natural_units(plant, affine_gain(None, (nu, ny), 0, 0.0), 1.0, 1.0)


@pytest.mark.parametrize("coupling", [0, 1e-3, 1e-8, 1e-12])
def test_a_negligible_coupling_sets_no_size(coupling):
    units = units_of(np.array([[1, coupling], [1, 1]]), np.eye(2))
    assert units.max() / units.min() < 30


def test_measured_disturbances_have_sizes_like_the_rest():
    units = units_of(np.eye(4, 1), np.eye(4))
    assert units.max() / units.min() < 30
