"""What a fit has found."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import floor, inf, isfinite, log10, nan
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _checks
from ..._arrays import Floats
from ..._checks import refusal
from ..._output.labelled import Labelled, Variable
from ..._output.wording import unknown
from ..._results.result import Result
from ..._runtime.progress import progress
from ...measured import Measurement
from ...units._spelling import chosen_units
from .picture import draw
from .propagation import propagated, value_and_gradient

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .problem import Point, Problem

_ONE_SIGMA = 0.6826894921370859
_WIDTH = 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """The parameters that describe the data best, from `fit`. It prints as a table, with its `notes`.

    Attributes
    ----------
    values, errors : dict
        By name: the best value and its standard error, which is infinite where the data say nothing.
    covariance : ndarray, shape (parameters, parameters)
        In the order of `values`.
    deviance : float
        The Poisson deviance of counts, or the sum of squares of values. For tags it is that of a histogram of
        the waits, each rescaled by the model's rate.
    degrees_of_freedom : int
        The points of that deviance, less the parameters and the free scales.
    p_value : float
        The chance of so bad a fit if the model is right, allowing for empty and correlated bins. NaN for
        values without errors.
    log_likelihood : float or None
        Of the tags among the data, for comparing models.
    converged : bool
        Whether the search reached a minimum.
    undetermined : tuple of str
        The parameters that the data leave open, alone or in a combination.
    notes : tuple of str
        All that is wrong with the fit, in words; empty if nothing is.
    data : tuple of Measurement
        The curves. For tags it is their g2 or, under a train, a decay curve.
    predictions, residuals : tuple of ndarray
        For each curve: the model in the normalisation of its `values`, and their distance in errors.
    scales : tuple of float or None
        For each curve of raw counts, the counts for a predicted value of 1.

    Examples
    --------
    >>> def setup(gamma):
    ...     return ps.models.two_level(gamma=gamma), ps.Laser(1)
    >>> seen = ps.Measurement("line_shape", [0, 1, 2], [1 / 3, 1 / 7, 1 / 19], errors=1e-3)
    >>> print(ps.fit(setup, seen, {"gamma": 0.7}))
    Fit (deviance 0.00 for 2 degrees of freedom, p = 1)
      gamma  1.0000 +- 0.0063
    """

    values: dict[str, float]
    errors: dict[str, float]
    covariance: Floats
    deviance: float
    degrees_of_freedom: int
    p_value: float
    log_likelihood: float | None
    converged: bool
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    data: tuple[Measurement, ...]
    predictions: tuple[Floats, ...]
    residuals: tuple[Floats, ...]
    scales: tuple[float | None, ...]
    fixed: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    aic: float = nan
    bic: float = nan
    _determined: tuple[Floats, Floats, Floats] | None = None
    # The problem, its minimum, and how much larger each variance is than the cost alone implies.
    _profile: "tuple[Problem, Point, Floats] | None" = field(default=None)

    def derived(self, function: Callable[..., float]) -> tuple[float, float]:
        """The value and the standard error of a function of the parameters, which it takes by name."""
        size = len(self.values)
        if self._determined is None:
            unknown = np.isinf(np.diag(self.covariance))
            rows, covariance = np.eye(size), np.nan_to_num(self.covariance, posinf=0)
            flat = rows[unknown]
        else:
            rows, covariance, flat = self._determined
        errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
        value, gradient = value_and_gradient(function, self.values, self.fixed, errors)
        return value, float(np.sqrt(propagated((gradient @ rows)[None], covariance, flat)[0, 0]))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"fixed": {}, "units": {}} | state)

    def interval(self, name: str, level: float = _ONE_SIGMA) -> tuple[float, float]:
        """The profile-likelihood interval of one parameter, for which the others are fitted again.

        Unlike an error it can be lopsided, and it respects bounds. It needs the fit's `setup` and data, which
        a fit that was saved or pickled no longer has.

        Parameters
        ----------
        name : str
            The parameter.
        level : float
            The confidence level; by default 0.683, that of one standard error.

        Returns
        -------
        (float, float)
            An end that the data leave open is the parameter's bound, which may be infinite.

        Examples
        --------
        >>> seen = ps.Measurement("line_shape", [0], counts=[4], exposure=1)
        >>> def setup(dark):
        ...     return ps.models.two_level(gamma=1), ps.Laser(0), ps.Detector(background=dark)
        >>> np.round(ps.fit(setup, seen, {"dark": 3}).interval("dark"), 1)
        array([2.3, 6.3])
        """
        from scipy.special import ndtri

        from .uncertainty import profile_end

        if not isinstance(name, str) or name not in self.values:
            raise ValueError(unknown("parameter", name, self.values))
        if not 0 < (level := _checks.real_number("level", level)) < 1:
            raise ValueError(refusal("level", "lie between 0 and 1", str(level), "pass 0.95 for 95%"))
        if self._profile is None:
            raise ValueError(
                "interval() needs the fit's setup and data, which are not saved or pickled; ask before "
                "saving, or fit again from these values."
            )
        (problem, best, inflation), index = self._profile, list(self.values).index(name)
        sigmas = float(ndtri((1 + level) / 2))
        step = min(1.2 * sigmas * self.errors[name] / problem.parameters.slopes(best.u)[index], 0.5) or 0.5
        ends = []
        with progress(2, "profiling") as advance:
            for side in -1, 1:
                ends.append(profile_end(problem, best, index, side * step, sigmas**2 * inflation[index]))
                advance()
        return ends[0], ends[1]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        label: str | None = None,
        units: str | Iterable[str] | None = None,
        **style: Any,
    ) -> "Axes":
        """Draw the data and the model, over the residuals. The arguments are those of `Result.plot`.

        Examples
        --------
        >>> seen = ps.Measurement("line_shape", [0, 1, 2], [1 / 3, 1 / 7, 1 / 19], errors=1e-3)
        >>> best = ps.fit(lambda rabi: (ps.models.two_level(gamma=1), ps.Laser(rabi)), seen, {"rabi": 2})
        >>> [each.get_ylabel() for each in best.plot().figure.axes]
        ['intensity (1/s)', 'residual / error']
        """
        if not self.data:
            raise ValueError("This fit has no curve to draw, since its record is too short for one.")
        curves = list(zip(self.data, self.predictions, self.residuals, strict=True))
        return draw(curves, ax, label, chosen_units(units), style)

    def __repr__(self) -> str:
        return self._table(self.units)

    def _table(self, units: Mapping[str, str]) -> str:
        title = f"deviance {self.deviance:.2f} for {self.degrees_of_freedom} degrees of freedom"
        title += f", p = {self.p_value:.2g}" if isfinite(self.p_value) else ""
        width = max(map(len, self.values))
        rows = [
            f"  {name:{width}}  {_with_error(value, self.errors[name], units.get(name, ''))}"
            for name, value in self.values.items()
        ]
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self.notes]
        return "\n".join([f"Fit ({title})", *rows, *notes])

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_profile": None}

    def _labelled(self) -> Labelled:
        along = ("parameter",)
        columns = {"values": "value", "errors": "standard error"}
        fields = {
            name: Variable(along, np.array([*getattr(self, name).values()]), label, "")
            for name, label in columns.items()
        }
        for name in "deviance", "degrees_of_freedom", "p_value", "converged":
            fields[name] = Variable((), np.asarray(getattr(self, name), float), name.replace("_", " "), "")
        names = Variable(along, np.array([*self.values]), "parameter", "")
        return Labelled({"parameter": len(self.values)}, {"parameter": names}, fields, ())

    def _parameters(self) -> dict[str, object]:
        return dict(self._setup)


def _with_error(value: float, error: float, unit: str) -> str:
    """With two digits of the error."""
    unit = unit and f" {unit.removeprefix('1')}"
    if not 0 < error < inf:
        return f"{value:.4g}{unit} (undetermined)"
    exponent = floor(log10(max(abs(value), error)))
    exponent *= not -2 <= exponent <= 3
    decimals = max(exponent - floor(log10(error)) + 1, 0)
    both = " +- ".join(f"{each / 10.0**exponent:.{decimals}f}" for each in (value, error))
    return (f"({both})e{exponent}" if exponent else both) + unit
