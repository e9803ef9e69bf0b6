"""What a fit has found."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import isfinite, nan
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._arrays import Floats
from ..._checks import refusal
from ..._output.labelled import Labelled, Variable
from ..._output.wording import unknown
from ..._results.result import Result, without_sweep
from ..._runtime.withholding import withholding
from ...measured import Measurement
from ...units.spelling import chosen_units
from ..record.hidden_states import HiddenStates
from .picture import draw
from .propagation import propagated, value_and_gradient
from .wording import quantity, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .solution import Solution

# The probability within one standard deviation of a Gaussian's mean.
_ONE_SIGMA = 0.6826894921370859
# The notes are printed in lines of at most this many letters.
_WIDTH = 100
# The fields that hold one item for each curve, in the order of `Shown`.
_CURVE_FIELDS = ("data", "predictions", "residuals", "scales")


class _OfEachCurve:
    """One of the `_CURVE_FIELDS`. They are computed when first used, since many fits are never drawn."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, fit: Fit | None, owner: type) -> Any:
        if fit is None:
            return None
        if vars(fit).get(self._name) is None:
            with withholding():
                curves = fit._solution.curves() if fit._solution else []
            for place, name in enumerate(_CURVE_FIELDS):
                vars(fit)[name] = tuple(each[place] for each in curves)
        return vars(fit)[self._name]

    def __set__(self, fit: Fit, value: Any) -> None:
        vars(fit)[self._name] = value


def _of_each_curve() -> Any:
    return _OfEachCurve()


@without_sweep
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """The parameters that describe the data best, from `fit`. It prints as a table, with its `notes`.

    Attributes
    ----------
    values, errors : dict
        By name: the best value and its standard error, which is infinite where the data say nothing.
    covariance : ndarray, shape (parameters, parameters)
        In the order of `values`.
    fixed, units : dict
        By name: the values that were held, and the units that a ready-made setup gives its parameters.
    deviance : float
        The Poisson deviance of counts, or the sum of squares of values, once the noise that many points share
        is allowed for. For correlated points it is the chi-squared that is equally improbable. For tags it
        is the sum over the histograms that test the model.
    degrees_of_freedom : int
        The points of that deviance, less the parameters and the free scales.
    p_value : float
        The chance of so bad a fit if the model is right, in the whole or in any part. It is NaN for values
        without errors.
    log_likelihood : float or None
        That of the tags among the data.
    aic, bic : float
        Akaike's and the Bayesian information criterion, -2 ln L + 2 k and -2 ln L + k ln n, for k free
        parameters and n counts (or values). Of two models for the same data, prefer the one with the lower.
    converged : bool
        Whether the search reached a minimum.
    undetermined : tuple of str
        The parameters that the data leave open, alone or in a combination.
    notes : tuple of str
        All that is wrong with the fit or the data, in words; empty if nothing is.
    data : tuple of Measurement
        The curves, without any padding. For tags it is their g2 or, under a train, a decay curve.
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
    data: tuple[Measurement, ...] = _of_each_curve()
    predictions: tuple[Floats, ...] = _of_each_curve()
    residuals: tuple[Floats, ...] = _of_each_curve()
    scales: tuple[float | None, ...] = _of_each_curve()
    fixed: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    aic: float = nan
    bic: float = nan
    # Why the p-value does not follow from the deviance alone, where it does not.
    _remark: str = ""
    # For each parameter that the data bound on one side only: "above" or "below", and the limit.
    _limits: dict[str, tuple[str, float]] = field(default_factory=dict)
    # The gradients of `values` by the free parameters, the finite part of their covariance, and the changes
    # of them that the data cannot see.
    _determined: tuple[Floats, Floats, Floats] | None = None
    _solution: Solution | None = None

    def derived(self, function: Callable[..., float]) -> tuple[float, float]:
        """The value and the standard error of a function of the parameters, with their correlations.

        The error is of first order in theirs. It is finite for a combination that the data determine, even
        where they leave each of its parameters open.

        Parameters
        ----------
        function : callable
            Takes any of the parameters by name, fixed ones too, and returns one number.

        Returns
        -------
        (float, float)

        Examples
        --------
        >>> seen = ps.Measurement("line_shape", [0, 1, 2], [1 / 3, 1 / 7, 1 / 19], errors=1e-3)
        >>> best = ps.fit(lambda rabi: (ps.models.two_level(gamma=1), ps.Laser(rabi)), seen, {"rabi": 2})
        >>> np.round(best.derived(lambda rabi: 2 * rabi**2), 2)
        array([2.  , 0.01])
        """
        if self._determined is None:
            # A fit that an earlier release saved has only its covariance.
            rows, covariance = np.eye(len(self.values)), np.nan_to_num(self.covariance, posinf=0)
            flat = rows[np.isinf(np.diag(self.covariance))]
        else:
            rows, covariance, flat = self._determined
        errors = np.sqrt(np.diag(rows @ covariance @ rows.T).clip(0))
        value, gradient = value_and_gradient(function, self.values, self.fixed, errors)
        return value, float(np.sqrt(propagated((gradient @ rows)[None], covariance, flat).clip(0)[0, 0]))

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
        if not isinstance(name, str) or name not in self.values:
            raise ValueError(unknown("parameter", name, self.values))
        if not 0 < (level := _checks.real_number("level", level)) < 1:
            raise ValueError(refusal("level", "lie between 0 and 1", str(level), "pass 0.95 for 95%"))
        with withholding():
            return self._live("interval").interval(name, level)

    def hidden_states(self, times: ArrayLike, *, data_set: int | None = None) -> HiddenStates:
        """Which state the emitter was in at each time, by the best model of a fit to tags.

        It is `hidden_states` for the fit's record. Like `interval`, it is lost when the fit is saved.

        Parameters
        ----------
        times : array_like
            Times within the record, in seconds.
        data_set : int, optional
            The place of the record in the list of data, if several were fitted together.

        Returns
        -------
        HiddenStates

        Examples
        --------
        >>> def setup(bright):
        ...     return ps.models.kinetic(rates=[[0, 1], [1, 0]], counted=np.diag([0, bright]))
        >>> tags = ps.TimeTags(np.random.default_rng(0).integers(0, 10**6, 40), tick=1e-6, duration=2)
        >>> ps.fit(setup, tags, {"bright": 30}).hidden_states([0.5, 1.5]).probabilities.round()
        array([[0., 1.],
               [1., 0.]])
        """
        place = None if data_set is None else _checks.integer("data_set", data_set, minimum=0)
        return self._live("hidden_states").hidden_states(times, place)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        units: str | Iterable[str] | None = None,
        **style: Any,
    ) -> Axes:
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
        return self._table({})

    def __getstate__(self) -> dict[str, object]:
        curves = {name: getattr(self, name) for name in _CURVE_FIELDS}
        return super().__getstate__() | curves | {"_solution": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        # A pickle of an earlier release lacks these fields.
        vars(self).update({"fixed": {}, "units": {}, "_limits": {}} | state)

    def _live(self, method: str) -> Solution:
        if self._solution is None:
            raise ValueError(
                f"{method}() needs the fit's setup and data, which are not saved or pickled; ask before "
                "saving, or fit again from these values."
            )
        return self._solution

    def _table(self, units: Mapping[str, str]) -> str:
        """The printed fit, with `units` for parameters that have none of their own."""
        title = [
            f"deviance {self.deviance:.2f} for {self.degrees_of_freedom} degrees of freedom",
            self._remark,
        ]
        title += [f"p = {self.p_value:.2g}"] if isfinite(self.p_value) else []
        names, units = [*self.values, *self.fixed], {**units, **self.units}
        rows = [
            f"  {name:{max(map(len, names))}}  {self._entry(name, units.get(name, ''))}" for name in names
        ]
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self.notes]
        return "\n".join([f"Fit ({', '.join(filter(None, title))})", *rows, *notes])

    def _entry(self, name: str, unit: str) -> str:
        if name not in self.values:
            return f"{quantity(self.fixed[name], unit, 6)} (fixed)"
        if name in self._limits:
            side, limit = self._limits[name]
            return f"{side} {quantity(limit, unit)} (best value {self.values[name]:.3g})"
        return with_error(self.values[name], self.errors[name], unit)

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
