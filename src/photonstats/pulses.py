"""Envelopes for `Laser`: each multiplies the Rabi frequency, and can be called on an array of times.

Examples
--------
>>> pi_pulse = ps.Laser(rabi=np.pi / 0.1, envelope=ps.pulses.square(0.1))
>>> pi_pulse.envelope([0.05, 0.2])
array([1., 0.])
"""

from .physics.pulses import gaussian, sampled, square, train

__all__ = ["gaussian", "sampled", "square", "train"]
