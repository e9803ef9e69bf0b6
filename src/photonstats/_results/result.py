"""What every result can do: print, plot, convert and save."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, TypeVar

from .._arrays import Floats
from .._output import files, formats, plots
from .._output.labelled import Labelled
from .._output.parameters import describe
from .._output.recipes import recipe_of
from .._output.summary import summary
from ..units.spelling import chosen_units
from .layout import SWEPT, Quantity, given_axes, labelled

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# An array, or a NumPy scalar if it has no axes. The Any lets either be passed, while mypy checks each use as
# that of an array.
Values: TypeAlias = Floats | Any
Subclass = TypeVar("Subclass", bound="Result")

_SWEPT_NAMES = frozenset(axis.attribute for axis in SWEPT)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The answer to a question, with the axes that it was computed on.

    Every computed field starts with the sweep shape: that of the attributes below, broadcast together.

    Attributes
    ----------
    rabi, detuning, pump : ndarray, tuple, dict or None
        The laser's, as given: two angular frequencies and a rate. None without a laser. For a list of
        lasers each is a tuple, and for named drives a dict, as in ``result.detuning["microwave"]``.
    center, width : ndarray, tuple or None
        The filter's, as given, in angular frequency. None without a filter. With several detectors, a
        tuple with one entry for each.

    Examples
    --------
    >>> result = ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1, [-1, 0, 1]))
    >>> result.detuning
    array([-1.,  0.,  1.])
    """

    rabi: Values | None = None
    detuning: Values | None = None
    pump: Values | None = None
    center: Values | tuple[Values | None, ...] | None = None
    width: Values | tuple[Values | None, ...] | None = None
    _setup: Mapping[str, object] = field(default_factory=dict)

    # A question's result declares these two. A result that is no sweep, such as a Measurement, has no
    # `_quantities` and overrides `_labelled` instead.
    _quantities: ClassVar[tuple[Quantity, ...]] = ()
    _picture: ClassVar[plots.Picture]

    def plot(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        units: str | Iterable[str] | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the result: curves if it varies along one axis, a map if along two.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default. A picture with several panels splits `ax`. Pass
            what an earlier call returned to overlay results.
        label : str, optional
            The result's name in the legend, or the title of a map. It is shown letter for letter.
        units : str or list of str, optional
            At most one unit each for frequencies, times, rates and powers, such as ``"MHz, ns, kcps"``. By
            default those that `ax` already shows, or else rad/s, s, 1/s and W.
        **style
            Passed to matplotlib: ``color``, ``linestyle``, ``marker`` and so on for curves, and ``cmap``,
            ``vmin`` and so on for a map.

        Returns
        -------
        matplotlib.axes.Axes
            The upper panel. Its ``figure`` holds the rest.

        Raises
        ------
        ValueError
            If the result varies along more than two axes.

        Examples
        --------
        >>> laser = ps.Laser(1, np.linspace(-5, 5, 101))
        >>> ps.steady_state(ps.models.two_level(gamma=1), laser).plot().get_ylabel()
        'intensity (1/s)'
        >>> atom, delays = ps.models.two_level(gamma=1e8), np.linspace(0, 1e-7, 101)
        >>> ax = ps.g2(atom, ps.Laser(5e7), delays).plot(label="weak", units="ns")
        >>> ps.g2(atom, ps.Laser(5e8), delays).plot(ax, label="strong", linestyle="--").get_xlabel()
        'delay (ns)'
        """
        return plots.plot(self._labelled(), self._picture, ax, label, chosen_units(units), style)

    def to_xarray(self) -> xarray.Dataset:
        """The fields with named axes, and the call's parameters as JSON in ``attrs["parameters"]``.

        Returns
        -------
        xarray.Dataset
            It shares the result's arrays. A dimension is named after the coordinate that runs along it.

        Examples
        --------
        >>> laser = ps.Laser([[1], [2]], [-1, 0, 1])
        >>> ps.steady_state(ps.models.two_level(gamma=1), laser).to_xarray()["cumulants"].dims
        ('rabi', 'detuning', 'order')
        """
        return formats.to_dataset(self._labelled(), {"parameters": self._parameters()})

    def save(self, path: files.Destination, *, units: str | Iterable[str] | None = None) -> None:
        """Write the result at full precision. A failed or interrupted write leaves an earlier file whole.

        Parameters
        ----------
        path : str, path or open text file
            The suffix picks the format: ``.csv``, ``.npz`` or ``.nc`` (NetCDF). The last two also record
            the call's parameters and the library's version, and `load` restores the result from them. An
            open text file receives CSV.
        units : str or list of str, optional
            For CSV: units as in `plot`. The header then names the unit of each column.

        Examples
        --------
        >>> import sys
        >>> result = ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1, [0, 1]))
        >>> result.save(sys.stdout)  # doctest: +ELLIPSIS
        detuning,intensity,mandel_q,...
        0.0,0.3333333333...
        >>> result.save(sys.stdout, units="mHz")  # doctest: +ELLIPSIS
        detuning (mHz),intensity (1/s),mandel_q,...
        """
        data = self._labelled()
        files.save(path, data, lambda: self._notes(data), chosen_units(units))

    def __repr__(self) -> str:
        return summary(type(self).__name__, self._labelled())

    def __dir__(self) -> list[str]:
        """A result that is no sweep has the attributes of one, but they are None and mean nothing."""
        return [name for name in super().__dir__() if self._quantities or name not in _SWEPT_NAMES]

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # The second look-up raises the error that the first one did.
            return None if name in _SWEPT_NAMES else object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, object]:
        # The call's arguments may hold a lambda, which cannot be pickled. Their description always can.
        return vars(self) | {"_setup": self._parameters()}

    def _labelled(self) -> Labelled:
        return labelled(self, self._quantities)

    def _parameters(self) -> dict[str, object]:
        return dict(describe(self._setup, given_axes(self, self._quantities)))

    def _notes(self, data: Labelled) -> formats.Notes:
        recipe = recipe_of(self, data.variables, {**result_types(), type(self).__name__: type(self)})
        recipe["attributes"].pop("_setup")
        return {"parameters": self._parameters(), "result": recipe}


# `__getattr__` supplies these defaults. As attributes of the class, help() would list them for any subclass.
for _name in _SWEPT_NAMES:
    delattr(Result, _name)


class _SignatureWithoutSweep(inspect.Signature):
    """Holds every parameter of a constructor, but prints only those that mean something."""

    def format(self, **options: Any) -> str:
        """What help() calls from Python 3.13 on."""
        return str(self)

    def __str__(self) -> str:
        shown = [
            each for name, each in self.parameters.items() if name not in _SWEPT_NAMES and name[0] != "_"
        ]
        return str(inspect.Signature(shown))


def without_sweep(kind: type[Subclass]) -> type[Subclass]:
    """Keep `rabi` and the like out of the help of a dataclass that inherits them but is no sweep."""
    parameters = list(inspect.signature(kind.__init__).parameters.values())
    kind.__init__.__signature__ = _SignatureWithoutSweep(parameters)  # type: ignore[attr-defined]
    return kind


def result_types(kind: type[Result] = Result) -> dict[str, type[Result]]:
    """Every subclass by name. These are all that a file can ask `load` to make."""
    found = {kind.__name__: kind}
    for subclass in kind.__subclasses__():
        found = result_types(subclass) | found
    return found
