"""Photon counting statistics of single molecules and few-level quantum emitters."""

from . import models, pulses, setups, units
from ._errors import ConvergenceError, NonUniqueSteadyStateError, TooLargeError, ValidityWarning
from ._moved import keep_released_modules as _keep_released_modules
from ._results.dataset import Dataset
from ._results.loading import load
from ._results.result import Result
from ._runtime.progress import quiet
from ._scan.scan import ScanError, scan
from ._version import __version__
from .inference import Fit, HiddenStates, fit, hidden_states, log_likelihood, simulate
from .measured import Measurement, TimeTags, read_curve, read_tags
from .physics import Bath, Detector, Emitter, Filter, Laser, MasterEquation
from .statistics.covariance import Covariance, covariance
from .statistics.decay_curve import DecayCurve, decay_curve
from .statistics.density_matrix import density_matrix
from .statistics.distribution import Distribution, distribution
from .statistics.emission_lines import EmissionLines, emission_lines
from .statistics.emission_spectrum import EmissionSpectrum, emission_spectrum
from .statistics.g1 import G1, g1
from .statistics.g2 import G2, g2
from .statistics.generating_function import GeneratingFunction, generating_function
from .statistics.large_deviations import LargeDeviations, large_deviations
from .statistics.liouvillian import liouvillian
from .statistics.moments import Moments, moments
from .statistics.noise_spectrum import NoiseSpectrum, noise_spectrum
from .statistics.resonance_grid import resonance_grid
from .statistics.source_quality import SourceQuality, source_quality
from .statistics.steady_state import SteadyState, steady_state
from .statistics.two_time import TwoTime, two_time
from .statistics.waiting_time import WaitingTime, waiting_time

_keep_released_modules()

__all__ = [
    "G1",
    "G2",
    "Bath",
    "ConvergenceError",
    "Covariance",
    "Dataset",
    "DecayCurve",
    "Detector",
    "Distribution",
    "EmissionLines",
    "EmissionSpectrum",
    "Emitter",
    "Filter",
    "Fit",
    "GeneratingFunction",
    "HiddenStates",
    "LargeDeviations",
    "Laser",
    "MasterEquation",
    "Measurement",
    "Moments",
    "NoiseSpectrum",
    "NonUniqueSteadyStateError",
    "Result",
    "ScanError",
    "SourceQuality",
    "SteadyState",
    "TimeTags",
    "TooLargeError",
    "TwoTime",
    "ValidityWarning",
    "WaitingTime",
    "__version__",
    "covariance",
    "decay_curve",
    "density_matrix",
    "distribution",
    "emission_lines",
    "emission_spectrum",
    "fit",
    "g1",
    "g2",
    "generating_function",
    "hidden_states",
    "large_deviations",
    "liouvillian",
    "load",
    "log_likelihood",
    "models",
    "moments",
    "noise_spectrum",
    "pulses",
    "quiet",
    "read_curve",
    "read_tags",
    "resonance_grid",
    "scan",
    "setups",
    "simulate",
    "source_quality",
    "steady_state",
    "two_time",
    "units",
    "waiting_time",
]
