"""Envelopes for `Laser`: each multiplies the Rabi frequency, and can be called on an array of times.

Envelopes add and scale exactly, so that a sequence of pulses needs no samples. A factor 1j is a quarter turn
of the laser's phase.

Examples
--------
>>> pi_pulse = ps.Laser(rabi=np.pi / 0.1, envelope=ps.pulses.square(0.1))
>>> pi_pulse.envelope([0.05, 0.2])
array([1., 0.])
>>> ramsey = ps.pulses.square(0.1) + 1j * ps.pulses.square(0.1, start=2.1)
>>> ramsey([0.05, 1, 2.15])
array([1.+0.j, 0.+0.j, 0.+1.j])
"""

from .physics.pulses import gaussian, sampled, square, train

__all__ = ["gaussian", "sampled", "square", "train"]
