"""What emits, what drives it and what counts. Knows nothing of superoperators."""

from .bath import Bath
from .detector import Detector, Filter
from .emitter import Emitter
from .laser import Laser
from .master_equation import MasterEquation
from .pulses import Envelope

__all__ = ["Bath", "Detector", "Emitter", "Envelope", "Filter", "Laser", "MasterEquation"]
