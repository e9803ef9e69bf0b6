"""From a model to a record of photons, and from a record back to the model's parameters."""

from .fitting.fit import fit
from .fitting.result import Fit
from .record.hidden_states import HiddenStates, hidden_states
from .record.log_likelihood import log_likelihood
from .record.simulate import simulate

__all__ = ["Fit", "HiddenStates", "fit", "hidden_states", "log_likelihood", "simulate"]
