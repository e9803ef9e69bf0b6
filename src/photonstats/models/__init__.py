"""Ready-made emitters. Arguments are keywords; energies and rates share one unit of angular frequency.

Examples
--------
>>> ps.models.two_level(gamma=1)
Emitter(two_level: 1 ground + 1 excited levels, gamma=1, emission='secular')
"""

from ._cavity import cavity
from ._combination import combine
from ._electronic import triplet, two_level
from ._hopping import spectral_jumps
from ._kinetic import kinetic
from ._quantum_dot import biexciton, quantum_dot
from ._tunneling import stochastic_tls, tls
from ._vibration import vibronic

__all__ = [
    "biexciton",
    "cavity",
    "combine",
    "kinetic",
    "quantum_dot",
    "spectral_jumps",
    "stochastic_tls",
    "tls",
    "triplet",
    "two_level",
    "vibronic",
]
