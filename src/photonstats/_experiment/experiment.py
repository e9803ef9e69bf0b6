"""The `with` block in which a question works."""

from types import TracebackType
from typing import Self

import numpy as np

from .._assembly.terms import ENVELOPE, Settings
from .._errors import ConvergenceError, NonUniqueSteadyStateError, ValidityWarning
from .._runtime.withholding import warn
from .._solvers.stationary.linear.double_double_lu import LARGEST_DOUBLE_DOUBLE
from .._solvers.stationary.system import SingularError, UnsolvedError
from .._solvers.stationary.uniqueness import SLOWEST_RATE, closed_groups
from .apparatus import Apparatus
from .left_out import report_left_out

# The frames from the warning to the user's line are __exit__, the question, its wrapper and the caller.
_USER_FRAME = 4
# A message names at most this many of the groups of levels that population never leaves.
_GROUPS_NAMED = 4


class Experiment(Apparatus):
    """An apparatus for a `with` block, which words the solvers' failures and gives the call's one warning."""

    def __enter__(self) -> Self:
        # Quick methods may overflow where they fail. Their checks see that, so NumPy need not report it.
        self._floating_point = np.errstate(all="ignore")
        self._floating_point.__enter__()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None and self.timing.left_out:
                report_left_out(self)
        finally:
            self._floating_point.__exit__(kind, error, trace)
        if isinstance(error, SingularError | UnsolvedError):
            raise self._failure(error) from None
        if error is None and (message := self.validity.message()):
            warn(message, ValidityWarning, stacklevel=_USER_FRAME)

    def _failure(self, error: SingularError | UnsolvedError) -> Exception:
        where, generator = self.where(error.settings), self._generator
        groups = closed_groups(generator.bare or generator, error.settings) if generator else []
        if len(groups) > 1:
            named = " and ".join(
                np.array2string(group, threshold=8, separator=", ") for group in groups[:_GROUPS_NAMED]
            )
            cause = f"population never leaves {len(groups)} separate groups of levels, such as {named}"
        elif isinstance(error, SingularError):
            cause = (
                "a dark state or a symmetry keeps part of the state from relaxing at even "
                f"{SLOWEST_RATE:g} of the fastest rate"
            )
        else:
            return ConvergenceError(
                f"No method solved the stationary equations{where} to nine digits, and none found a second "
                "stationary state. Fewer levels or a narrower range of rates may help: elimination in "
                f"extended precision, the last resort, ends at {LARGEST_DOUBLE_DOUBLE:,} unknowns."
            )
        return self._several_states(error.settings, cause)

    def _several_states(self, settings: Settings, cause: str) -> NonUniqueSteadyStateError:
        choices = "with 'ground', a state vector or a density matrix"
        if not settings.get(ENVELOPE, 1):
            default = ", the default under pulses," if self.envelope else ""
            return NonUniqueSteadyStateError(
                f"initial='thermal'{default} is the stationary state with the laser off, but there is more "
                f"than one stationary state then: {cause}. Pass initial= {choices}."
            )
        if self._origin is not None:
            return NonUniqueSteadyStateError(
                f"`initial` leads to more than one stationary state{self.where(settings)}: {cause}. Start "
                "within one of them, or ask at finite times, as with moments(..., initial=...)."
            )
        return NonUniqueSteadyStateError(
            f"There is more than one stationary state{self.where(settings)}: {cause}. Results then depend "
            f"on the initial state: pass initial= {choices}."
        )
