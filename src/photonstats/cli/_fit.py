"""``photonstats fit``: fit the free values of a model file to time tags or to a curve."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import photonstats as ps
from photonstats.measured.kinds import KINDS
from photonstats.units._spelling import chosen_units

from . import _data, _destinations
from ._mistakes import Mistake, refusals
from ._reader import Model
from ._run import draw, read_file

_CURVES = [name for name, kind in KINDS.items() if kind.predictable]


def add_arguments(add: Callable[..., object], path: Callable[[str], Path]) -> None:
    add("file", metavar="MODEL", help='a TOML model file, in which a value like { fit = "80 /us" } is free')
    add("data", metavar="DATA", type=path, help="a file of time tags, a saved Measurement, or a --curve")
    add("-o", "--output", metavar="PATH", type=path, help="also save the fit, as .csv, .npz or .nc")
    add("--plot", metavar="PATH", type=path, help="draw data, model and residuals, as .png, .pdf or .svg")
    add("--units", metavar="LIST", help="units for the picture, such as MHz,ns,kcps")
    add("--intervals", action="store_true", help="also print profile-likelihood intervals")
    add("--curve", metavar="KIND", choices=_CURVES, help=f"DATA is a text file of: {', '.join(_CURVES)}")
    add("--unit", metavar="UNIT", help="the unit of the curve's axis, or of a column of times")
    add("--column", metavar="N", nargs="+", help="the column of the curve, or those of times and channels")
    _data.add_curve_arguments(add)
    add(
        "--channels", metavar="N", type=int, nargs="+", help="the channels of the tags to fit; by default all"
    )
    _data.add_tag_arguments(add)


def _setup(
    emitter: ps.Emitter | ps.MasterEquation,
    laser: ps.Laser | None,
    detector: ps.Detector | Sequence[ps.Detector] | None = None,
    detectors: Sequence[ps.Detector] | None = None,
) -> tuple[object, ...]:
    """Its arguments are the tables that the model file may have."""
    if detector is not None and detectors is not None:
        raise ValueError("the file has both detector and detectors; keep one.")
    return emitter, laser, detectors or detector


# Messages about the tables name the call that they are for.
_setup.__name__ = "fit"


def fit(
    file: str,
    data: Path,
    output: Path | None,
    plot: Path | None,
    units: str | None,
    intervals: bool,
    **options: Any,
) -> None:
    _, model = read_file(file, _setup)
    if model.scanned:
        raise Mistake(f"a fit cannot scan {', '.join(model.scanned)}; give it one value, or free it.", file)
    if not model.free:
        raise Mistake('no value is free; write one as { fit = "80 /us" }, with its first guess.', file)
    if output:
        _destinations.check_data_path(output)
    if plot:
        _destinations.check_picture_path(plot)
    with refusals("--units"):
        chosen_units(units)
    # A mistake in the model is reported with its key, and before a long file is read.
    model.at()()
    seen, free = _read(data, **options), model.free.items()
    bounds = {name: each.bounds for name, each in free if each.bounds}
    with refusals(), warnings.catch_warnings(record=True) as caught:
        best = ps.fit(_builder(model), seen, {name: each.start for name, each in free}, bounds=bounds)
    for warning in caught:
        # The table has the fit's own notes.
        if str(warning.message) != " ".join(best.notes):
            warnings.warn(warning.message, stacklevel=1)
    if output:
        with refusals("-o"):
            best.save(output)
    print(_data.plain(best._table({name: each.dimension.unit for name, each in free})))
    for name, each in free if intervals else ():
        low, high = best.interval(name)
        print(_data.plain(f"68% interval of {name}: {low:.5g} to {high:.5g} {each.dimension.unit}".rstrip()))
    draw(best, plot, units)


def _builder(model: Model) -> Callable[..., Any]:
    def setup(**values: float) -> Any:
        try:
            return model.at(**values)()
        except Mistake as mistake:
            # To a fit, this marks the edge of what the model can take.
            raise ValueError(str(mistake)) from mistake

    return setup


def _read(path: Path, curve: str | None, **options: Any) -> ps.Measurement | ps.TimeTags:
    options = _data.given_options(options)
    for name in (*_data.OF_TAGS, "channels") if curve else _data.OF_CURVES:
        if name in options:
            raise Mistake(
                "it is for time tags, not for a curve." if curve else "it needs --curve.", _data.flag(name)
            )
    if curve:
        return _data.read_curve(path, curve, **options)
    if path.suffix.lower() in (".npz", ".nc"):
        with refusals():
            if not isinstance(saved := ps.load(path), ps.Measurement):
                raise Mistake(f"it holds a {type(saved).__name__}, and no measured curve.", str(path))
        return saved
    channels = options.pop("channels", None)
    try:
        tags = _data.read_tags(path, **options)
    except Mistake as mistake:
        raise Mistake(f"{mistake} If the file holds a curve, name its kind with --curve.") from mistake
    with refusals("--channels"):
        return tags if channels is None else tags.cut(channels=channels)
