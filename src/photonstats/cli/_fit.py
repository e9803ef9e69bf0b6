"""``photonstats fit``: fit a ready-made setup, or the free values of a model file, to measured data."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import photonstats as ps
from photonstats.measured.kinds import KINDS, Kind
from photonstats.units.spelling import chosen_units

from . import _data, _destinations, _ready_made
from ._mistakes import Mistake, refusals
from ._reader import ModelFile
from ._run import draw, read_file

_CURVES = [name for name, kind in KINDS.items() if kind.predictable]


def add_arguments(add: Callable[..., object], path: Callable[[str], Path]) -> None:
    names = ", ".join(_ready_made.SETUPS)
    add("file", metavar="MODEL", help=f'{names}, or a TOML file with free values like {{ fit = "80 /us" }}')
    add("data", metavar="DATA", type=path, help="a file of time tags, a curve, or a saved Measurement")
    add("-o", "--output", metavar="PATH", type=path, help="also save the fit, as .csv, .npz or .nc")
    add("--plot", metavar="PATH", type=path, help="draw data, model and residuals, as .png, .pdf or .svg")
    add("--units", metavar="LIST", help="units for the picture, such as MHz,ns,kcps")
    add("--intervals", action="store_true", help="also print profile-likelihood intervals")
    _ready_made.add_arguments(add, path)
    add("--cut", metavar="TIME", nargs=2, help="fit only from the first time until the second")
    add("--curve", metavar="KIND", choices=_CURVES, help=f"DATA is a curve of: {', '.join(_CURVES)}")
    add("--unit", metavar="UNIT", help="the unit of the curve's axis, or of a column of times")
    add("--column", metavar="N", nargs="+", help="the column of the curve, or those of times and channels")
    _data.add_curve_arguments(add)
    add(
        "--channels", metavar="N", type=int, nargs="+", help="the channels of the tags to fit; by default all"
    )
    _data.add_tag_arguments(add)


def _setup(
    emitter: ps.Emitter | ps.MasterEquation,
    laser: ps.Laser | Sequence[ps.Laser] | None,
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
    options = _data.given_options(options)
    name = file if file in _ready_made.SETUPS and not Path(file).is_file() else None
    arguments = _ready_made.arguments_of(name, options)
    if output:
        _destinations.check_data_path(output)
    if plot:
        _destinations.check_picture_path(plot)
    with refusals("--units"):
        chosen_units(units)
    best, unit_of = (
        _fit_file(file, data, options) if name is None else _fit_ready_made(name, arguments, data, options)
    )
    if output:
        with refusals("-o"):
            best.save(output)
    print(best._table(unit_of))
    for parameter, unit in unit_of.items() if intervals else ():
        with refusals("--intervals"):
            low, high = best.interval(parameter)
        print(f"68% interval of {parameter}: {low:.5g} to {high:.5g} {unit}".rstrip())
    draw(best, plot, units)


def _fit_file(file: str, data: Path, options: dict[str, Any]) -> tuple[ps.Fit, dict[str, str]]:
    """The fit, and the unit of each free parameter."""
    _, model = read_file(file, _setup)
    if model.scanned:
        raise Mistake(f"a fit cannot scan {', '.join(model.scanned)}; give it one value, or free it.", file)
    if not model.free:
        raise Mistake('no value is free; write one as { fit = "80 /us" }, with its first guess.', file)
    # A mistake in the model is reported with its key, and before a long file is read.
    model.at()()
    seen, free = _read(data, None, **options), model.free.items()
    bounds = {name: each.bounds for name, each in free if each.bounds}
    best = _quietly(_builder(model), seen, {name: each.start for name, each in free}, bounds=bounds)
    return best, {name: each.dimension.unit for name, each in free}


def _fit_ready_made(
    name: str, arguments: dict[str, Any], data: Path, options: dict[str, Any]
) -> tuple[ps.Fit, dict[str, str]]:
    """As `_fit_file`."""
    maker, kind, _ = _ready_made.SETUPS[name]
    held, column = _ready_made.held_values(options.pop("fix", ())), options.pop("response_column", None)
    if response := arguments.get("response"):
        # The response was saved by the same instrument, so the options that describe the file apply to it
        # too.
        shared = {
            key: options[key]
            for key in ("unit", "decimal", "bin_width", "axis", "block", "column")
            if key in options
        }
        arguments["response"] = _read(response, kind, **shared | ({"column": [column]} if column else {}))
    with refusals():
        setup = maker(**arguments)
    best = _quietly(setup, _read(data, kind, **options), fixed=held)
    # The setup gives a unit to each of its parameters, but not to the values that it derives from them.
    return best, {each: best.units[each] for each in best.values if each in best.units}


def _quietly(*arguments: Any, **options: Any) -> ps.Fit:
    """`ps.fit` without the warning that repeats its notes, since the table has them."""
    with refusals(), warnings.catch_warnings(record=True) as caught:
        best = ps.fit(*arguments, **options)
    for warning in caught:
        if str(warning.message) != " ".join(best.notes):
            warnings.warn(warning.message, stacklevel=1)
    return best


def _builder(model: ModelFile) -> Callable[..., Any]:
    def setup(**values: float) -> Any:
        try:
            return model.at(**values)()
        except Mistake as mistake:
            # To a fit, this marks the edge of what the model can take.
            raise ValueError(str(mistake)) from mistake

    return setup


def _read(
    path: Path, usual: Kind | None, cut: Sequence[str] = (), **options: Any
) -> ps.Measurement | ps.TimeTags:
    """`usual` is the kind of curve to expect, if the file holds no time tags and no option says otherwise."""
    limits = [_data.seconds("cut", each) for each in cut]
    seen = _whole(path, usual, **options)
    if limits and isinstance(seen, ps.Measurement) and KINDS[seen.question].axis_unit != "s":
        raise Mistake(f"the axis of a {seen.question} is not a time.", "--cut")
    with refusals("--cut"):
        return seen.cut(*limits) if limits else seen


def _whole(
    path: Path, usual: Kind | None, curve: str | None = None, **options: Any
) -> ps.Measurement | ps.TimeTags:
    for_tags = [name for name in (*_data.OF_TAGS, "channels") if name in options]
    if curve and for_tags:
        raise Mistake("it is for time tags, not for a curve.", _data.flag(for_tags[0]))
    if curve:
        return _data.read_curve(path, curve, **options)
    if saved := _saved(path):
        return saved
    if usual and not for_tags:
        with suppress(_data.HoldsTags):
            return _data.read_curve(path, usual.name, **options)
    if for_curves := [name for name in _data.OF_CURVES if name in options]:
        raise Mistake("it needs --curve, and a file that holds one.", _data.flag(for_curves[0]))
    channels = options.pop("channels", None)
    try:
        tags = _data.read_tags(path, **options)
    except Mistake as mistake:
        if "--curve" in str(mistake) or usual:
            raise
        raise Mistake(f"{mistake} If the file holds a curve, name its kind with --curve.") from mistake
    with refusals("--channels"):
        return tags if channels is None else tags.cut(channels=channels)


def _saved(path: Path) -> ps.Measurement | None:
    """The curve, if the library itself has saved it. Other NPZ files may hold curves or time tags."""
    if (suffix := path.suffix.lower()) not in (".npz", ".nc"):
        return None
    with refusals(), suppress(*[ValueError] * (suffix == ".npz")):
        if not isinstance(saved := ps.load(path), ps.Measurement):
            raise Mistake(f"it holds a {type(saved).__name__}, and no measured curve.", str(path))
        return saved
    return None
