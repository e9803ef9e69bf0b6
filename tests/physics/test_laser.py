"""The driving field."""

import numpy as np
import pytest

import photonstats as ps


def test_arrays_keep_their_own_shapes():
    laser = ps.Laser([[1], [-2]], [0, 1, 2])
    assert (laser.rabi.shape, laser.detuning.shape, laser.shape) == ((2, 1), (3,), (2, 3))
    assert ps.Laser(1).shape == ps.Laser(1).detuning.shape == ()
    assert ps.Laser(1, []).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((1j,), TypeError, "rabi must be real"),
        ((1, np.nan), ValueError, "detuning must be finite"),
        (([1, 2], [1, 2, 3]), ValueError, r"rabi and detuning must broadcast.*\(2,\) and \(3,\)"),
        ((1, 0, np.sin), TypeError, "envelope must .* ps.pulses"),
        ((np.ones((10**5, 1)), np.ones(10**5)), ps.TooLargeError, "10,000,000,000"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        ps.Laser(*arguments)
