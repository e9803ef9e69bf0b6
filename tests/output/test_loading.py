"""`load` gives back what `save` wrote, and every saved unit means to pint what it means to us."""

import dataclasses
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import binomial, poisson_generating, poisson_moments, steady, two_colours

import photonstats as ps
from photonstats._output.labelled import Labelled, Variable
from photonstats._results.layout import SWEPT, Axis
from photonstats._results.result import result_types
from photonstats.cli._dimensions import _ARGUMENTS, dimension_of
from photonstats.measured.kinds import KINDS
from photonstats.units.spelling import _registry

HERE = Path(__file__).parent
ATOM = ps.models.two_level(gamma=1)
LINE = ps.Measurement("line_shape", [0, 1], [1 / 3, 1 / 7], errors=1e-3)
TYPES = [
    kind
    for kind in result_types().values()
    if kind.__module__.startswith("photonstats") and kind is not ps.Result
]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Novel(ps.Result):
    """A type that the output layer has never heard of."""

    heights: np.ndarray
    extras: dict
    inner: ps.Result
    function: Callable | None = None

    def _labelled(self):
        return Labelled({"place": 2}, {}, {"height": Variable(("place",), self.heights, "height", "s")}, ())


# The fields on which a type's labels and units depend.
VARIANTS = {"TwoTime": [{"order": 1}, {"order": 2}]}


def quantities_of(kind, **fields):
    vars(blank := object.__new__(kind)).update(fields)
    return blank._quantities


def filled(kind, **fields):
    """A result of any type that declares its quantities, with random numbers in them."""
    random, attributes = (
        np.random.default_rng(1),
        {"rabi": np.array([[1.0], [2]]), "detuning": np.arange(3.0)} | fields,
    )
    for quantity in quantities_of(kind, **fields):
        attributes[quantity.name] = random.random((2, 3, *[4] * len(quantity.axes)))
        attributes |= {axis.attribute: np.arange(4.0) for axis in quantity.axes if isinstance(axis, Axis)}
    required = {each.name: None for each in dataclasses.fields(kind) if each.default is each.default_factory}
    names = {each.name for each in dataclasses.fields(kind)}
    return kind(**required | {name: value for name, value in attributes.items() if name in names})


def samples(kind):
    """A new type that labels its own arrays fails here, with a KeyError, until it has samples."""
    if kind._quantities:
        return [filled(kind, **fields) for fields in VARIANTS.get(kind.__name__, [{}])]
    more = {
        "counts": [3, 0],
        "exposure": 2,
        "edges": [0, 1, 2],
        "replicates": np.eye(3, 2),
        "channels": [0, 1],
    }
    return {
        "Measurement": lambda: [ps.Measurement(question, [1, 2], **more) for question in KINDS],
        "Fit": lambda: [ps.fit(lambda rabi: (ATOM, ps.Laser(rabi)), LINE, {"rabi": 1})],
        "Dataset": lambda: [ps.Dataset(ps.scan(steady, rabi=[1, 2]), rabi=[1, 2])],
    }[kind.__name__]()


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, ps.Result):
        defaults = {field.name: field.default for field in dataclasses.fields(expected)}
        assert_same(
            *(
                defaults | each.__getstate__() | {"_setup": json.dumps(each._parameters())}
                for each in (found, expected)
            )
        )
    elif isinstance(expected, dict):
        assert found.keys() == expected.keys()
        assert_same([found[key] for key in expected], list(expected.values()))
    elif isinstance(expected, list | tuple):
        for items in zip(found, expected, strict=True):
            assert_same(*items)
    else:
        assert_array_equal(found, expected, strict=True)


def rewrite(path, **changes):
    with np.load(path) as file:
        entries = {name: file[name] for name in file} | changes
    np.savez(path, **{name: value for name, value in entries.items() if value is not None})


@pytest.mark.parametrize("kind", TYPES, ids=lambda kind: kind.__name__)
def test_every_type_comes_back(tmp_path, kind):
    for result in samples(kind):
        result.save(tmp_path / "result.npz")
        assert_same(ps.load(tmp_path / "result.npz"), result)


@pytest.mark.parametrize("suffix", [".npz", ".NC"])
@pytest.mark.parametrize(
    "result",
    [
        steady(_setup={"question": "steady_state", "note": '"µ"\n'}),
        steady(1, []),
        steady([[1], [2]], [0]),
        steady(*np.meshgrid([1, 2], [3, 4, 5]), pump=np.array(0.0)),
        poisson_moments([[1, 2], [1, 2]], [3, 3]),
        poisson_generating([0, 1], [0.5, 1j]),
        binomial(2, 3),
        two_colours([[1], [2]], [5, 7]),
    ],
    ids=range(8),
)
def test_axes_come_back_in_the_shapes_that_they_were_given_in(tmp_path, suffix, result):
    result.save(tmp_path / f"result{suffix}")
    assert_same(ps.load(tmp_path / f"result{suffix}"), result)


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_a_new_type_needs_no_code_of_its_own(tmp_path, suffix):
    extras = {"text": "=µ", 3: (True, None, [0.1]), "odd": np.array([np.nan, -np.inf, 1 / 3 + 2j])}
    extras |= {
        "names": np.array(["a", "bc"]),
        "flags": np.array([[True, False]]),
        "seed": np.uint64(2**64 - 1),
    }
    result = Novel(heights=np.array([1, np.nan]), extras=extras, inner=steady(1, [0, 1]), function=abs)
    result.save(tmp_path / f"result{suffix}")
    assert_same(ps.load(tmp_path / f"result{suffix}"), dataclasses.replace(result, function=None))


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_a_generating_function_of_the_first_release(suffix):
    result = ps.load(HERE / f"version_1{suffix}")
    assert isinstance(result, ps.GeneratingFunction)
    assert (result.times.tolist(), result.s.tolist(), result.rabi) == ([0, 1, 2], [0.5, 1j], None)
    assert_allclose(result.values, np.exp(np.outer([0, 1, 2], [-0.5, 1j - 1])), rtol=1e-14)


def test_a_mesh_and_filters_of_the_first_release():
    result = ps.load(HERE / "first_release.npz")
    assert_array_equal([result.rabi, result.detuning], np.meshgrid([1, 2], [0, 1, 3]))
    assert_same(result.center, (None, np.array([[-1.0], [0], [1]])))
    assert (result.times, result.values.shape) == (None, (3, 2, 2, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "has format 2.*install a later"),
        ({"variables": None}, "holds no result"),
        ({"intensity": np.ones(5)}, "holds no result"),
        ({"intensity": np.array([{}, {}])}, "allow_pickle"),
        ({"result": json.dumps({"type": "Popen", "attributes": {}})}, "holds no result.*Popen"),
        ({"result": json.dumps({"type": "G2", "attributes": {}})}, "holds no result.*delays"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, changes, message):
    steady(1, [0, 1]).save(path := tmp_path / "result.npz")
    rewrite(path, **changes)
    with pytest.raises(ValueError, match=message):
        ps.load(path)


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_a_cut_or_missing_file_is_refused(tmp_path, suffix):
    steady().save(path := tmp_path / f"result{suffix}")
    for length in (path.stat().st_size // 2, 0):
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(ValueError, match="damaged"):
            ps.load(path)
    with pytest.raises(FileNotFoundError):
        ps.load(tmp_path / f"absent{suffix}")


def test_csv_is_refused_with_what_to_use():
    with pytest.raises(ValueError, match="genfromtxt"):
        ps.load("result.csv")


# The powers of the second and the radian, or another unit's full name. A new unit fails until it is here.
MEANT = {"1": (0, 0), "s": (1, 0), "1/s": (-1, 0), "rad/s": (-1, 1), "1/s/(rad/s)": (0, -1), "W": "watt"}
MEANT |= {"1/s^2": (-2, 0), "1/(rad/s)": (1, -1)}


@pytest.mark.parametrize("kind", TYPES, ids=lambda kind: kind.__name__)
def test_pint_reads_every_saved_unit_as_it_is_meant(kind):
    units = {each.unit for each in SWEPT}
    for result in samples(kind):
        units |= {each.stationary_unit or "1" for each in result._quantities}
        units |= {each.attrs["units"] for each in result.to_xarray().variables.values()}
    for unit in units:
        meant = MEANT[unit] if isinstance(MEANT[unit], str) else "second^{} * radian^{}".format(*MEANT[unit])
        assert _registry().Unit(unit) == _registry().Unit(meant)


def test_pint_reads_the_unit_of_every_parameter_that_a_file_can_scan():
    baths = [dimension_of("power_law", "strength", {"exponent": exponent}) for exponent in (0, 1, 2.5, 3)]
    for dimension in [*_ARGUMENTS, *baths]:
        found = _registry().Unit(dimension.unit or "1").dimensionality
        assert dict(found) == ({"[time]": -dimension.power} if dimension.power else {})


def test_a_spectrum_of_the_first_release_has_no_recipe(tmp_path):
    spectrum = ps.emission_spectrum(ATOM, ps.Laser(1), [0, 1])
    spectrum.save(path := tmp_path / "spectrum.npz")
    with np.load(path) as saved:
        entries = {name: saved[name] for name in saved if name != "result"}
    np.savez(path, **entries)
    assert repr(ps.load(path)) == repr(spectrum)
