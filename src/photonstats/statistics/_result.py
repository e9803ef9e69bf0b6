"""What every result can do: print, plot, convert and save."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from .._arrays import Floats
from .._output import files, formats, plots
from .._output.labelled import Labelled
from .._output.parameters import describe
from .._output.summary import summary
from ._layout import Quantity, given_axes, labelled

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

# An array, or a NumPy scalar where no axis is left. Either may be passed; uses are checked as an array's.
Values: TypeAlias = Floats | Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The answer to a question, with the axes that it was computed on.

    Every computed field starts with the sweep shape: that of the four attributes below, broadcast together.

    Attributes
    ----------
    rabi, detuning : ndarray or None
        The laser's, as given, in angular frequency. None for a `MasterEquation`.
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
    center: Values | tuple[Values | None, ...] | None = None
    width: Values | tuple[Values | None, ...] | None = None
    _setup: Mapping[str, object] = field(default_factory=dict)

    _quantities: ClassVar[tuple[Quantity, ...]]
    _picture: ClassVar[plots.Picture]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result: curves if it varies along one axis, a map if along two.

        Labels give rad/s and s. If you work in another unit, read "s" as your unit of time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default. A picture with Q under it splits `ax` in two. Pass
            what an earlier call returned to overlay results.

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
        """
        return plots.plot(self._labelled(), self._picture, ax)

    def to_xarray(self) -> "xarray.Dataset":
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
        return formats.to_dataset(self._labelled(), self._parameters())

    def save(self, path: files.Destination) -> None:
        """Write the result at full precision. A failed or interrupted write leaves an earlier file whole.

        Parameters
        ----------
        path : str, path or open text file
            The suffix picks the format: ``.csv``, ``.npz`` or ``.nc`` (NetCDF). The last two also record
            the call's parameters and the library's version. An open text file receives CSV.

        Examples
        --------
        >>> import sys
        >>> result = ps.steady_state(ps.models.two_level(gamma=1), ps.Laser(1, [0, 1]))
        >>> result.save(sys.stdout)  # doctest: +ELLIPSIS
        detuning,intensity,mandel_q,...
        0.0,0.3333333333...
        """
        files.save(path, self._labelled(), self._parameters)

    def __repr__(self) -> str:
        return summary(type(self).__name__, self._labelled())

    def __getstate__(self) -> dict[str, object]:
        # The call's arguments may hold a lambda, which cannot be pickled. Their description always can.
        return vars(self) | {"_setup": self._parameters()}

    def _labelled(self) -> Labelled:
        return labelled(self, self._quantities)

    def _parameters(self) -> dict[str, object]:
        return dict(describe(self._setup, given_axes(self, self._quantities)))
