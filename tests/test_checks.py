"""The shared argument checks."""

from fractions import Fraction

import numpy as np
import pint
import pytest
import qutip
import xarray
from scipy import sparse

import photonstats as ps
from photonstats import _checks

NOT_REAL = ["1", None, True, np.True_, 1j, [1, "2"], [1.0, True], [1, None], {1: 2}, {1.0}, len]


@pytest.mark.parametrize(
    "value",
    [
        [1, 3],
        (1.0, 3),
        range(1, 4, 2),
        np.float32([1, 3]),
        np.arange(4)[1::2],
        [Fraction(1), 3],
        np.uint8([1, 3]),
    ],
)
def test_real_array_converts(value):
    array = _checks.real_array("times", value)
    assert array.tolist() == [1, 3]
    assert array.dtype == np.float64
    assert array.flags.c_contiguous
    assert not array.flags.writeable


def test_real_array_copies_and_keeps_any_shape():
    given = np.ones((3, 2)).T
    array = _checks.real_array("times", given)
    given[0, 0] = 5
    assert array[0, 0] == 1
    assert array.flags.c_contiguous
    assert _checks.real_array("times", 2).shape == ()
    assert _checks.real_array("times", np.zeros((0, 3)), minimum=0).shape == (0, 3)


@pytest.mark.parametrize("check", [_checks.real_array, _checks.real_number])
@pytest.mark.parametrize("value", NOT_REAL)
def test_wrong_types_are_refused(check, value):
    with pytest.raises(TypeError, match=r"^rate must .*, but got .*; .*\.$"):
        check("rate", value)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([0, np.nan], r"be finite, but got nan at index \[1\]"),
        (np.inf, "be finite, but got inf"),
        (10**400, "be finite"),
        ([[0, 1], [2, -3]], r"be at least 0, but got -3.0 at index \[1, 1\]"),
        ([[0, 1], [2]], "be rectangular"),
        (np.ma.array([1, 2], mask=[0, 1]), "have no masked"),
    ],
)
def test_real_array_says_what_is_wrong(value, message):
    with pytest.raises(ValueError, match=f"times must {message}"):
        _checks.real_array("times", value, minimum=0)


def test_a_unit_is_not_dropped():
    with pytest.raises(TypeError, match="gamma must carry no unit"):
        _checks.real_number("gamma", pint.Quantity(40, "MHz"))


@pytest.mark.parametrize("value", [range(10**10), np.broadcast_to(1.0, (10**5, 10**5))])
def test_huge_arrays_are_refused_before_they_are_copied(value):
    with pytest.raises(ps.TooLargeError, match="10,000,000,000"):
        _checks.real_array("times", value)


def test_complex_array_stays_real_where_it_can():
    assert _checks.complex_array("s", [1, 2]).dtype == np.float64
    assert _checks.complex_array("s", np.complex64(1j)).dtype == np.complex128
    with pytest.raises(ValueError, match="s must be finite"):
        _checks.complex_array("s", complex(0, np.nan))


@pytest.mark.parametrize("value", [2, 2.0, np.float32(2), np.int8(2), np.array(2.0), Fraction(2)])
def test_real_number_gives_a_float(value):
    number = _checks.real_number("rate", value, minimum=2, maximum=2, positive=True)
    assert (type(number), number) == (float, 2)


@pytest.mark.parametrize(
    ("value", "bounds", "message"),
    [
        (np.nan, {"finite": False}, "a number"),
        (np.inf, {}, "finite"),
        (0, {"positive": True}, "positive"),
        (-1e-300, {"minimum": 0}, "at least 0"),
        (1.5, {"maximum": 1}, "at most 1"),
    ],
)
def test_real_number_bounds(value, bounds, message):
    with pytest.raises(ValueError, match=f"rate must be {message}"):
        _checks.real_number("rate", value, **bounds)


def test_an_array_is_not_a_number():
    with pytest.raises(TypeError, match="rate must be one number"):
        _checks.real_number("rate", [1.0])


def test_integer():
    assert [_checks.integer("order", value, minimum=1) for value in (1, np.int8(2), np.array(3))] == [1, 2, 3]
    for value in (2.0, True, "2", None, [2]):
        with pytest.raises(TypeError, match="order must be an integer"):
            _checks.integer("order", value, minimum=1)
    with pytest.raises(ValueError, match="order must be at least 1, but got 0"):
        _checks.integer("order", 0, minimum=1)


@pytest.mark.parametrize("form", [list, np.array, sparse.csr_array, sparse.lil_matrix, qutip.Qobj])
@pytest.mark.parametrize("element", [2.0, 2j])
def test_matrix_takes_every_form(form, element):
    result = _checks.matrix("dipole", form([[0, element], [1, 0]]), (2, 2))
    assert type(result) is np.ndarray
    assert result.dtype == type(element)
    assert result.tolist() == [[0, element], [1, 0]]


@pytest.mark.parametrize(("value", "shape"), [([1, 2], None), (1, None), ([[]], None), (np.eye(2), (2, 3))])
def test_matrix_shape(value, shape):
    with pytest.raises(ValueError, match=r"dipole must .* but got shape"):
        _checks.matrix("dipole", value, shape)


def test_a_huge_sparse_matrix_is_never_made_dense():
    with pytest.raises(ps.TooLargeError, match="levels in dipole"):
        _checks.matrix("dipole", sparse.coo_array((10**6, 10**6)))


def test_instance():
    laser = ps.Laser(1)
    assert _checks.instance("laser", laser, ps.Laser) is laser
    with pytest.raises(TypeError, match="emitter must be of type Emitter or MasterEquation, but got None"):
        _checks.instance("emitter", None, (ps.Emitter, ps.MasterEquation))


def test_units_and_bools_are_found_inside_containers():
    megahertz = pint.UnitRegistry().MHz
    for value in [[1 * megahertz]], xarray.DataArray(np.ones(2) * megahertz):
        with pytest.raises(TypeError, match="carry no unit"):
            ps.Laser(value)
    with pytest.raises(TypeError, match="be real"):
        ps.Laser([[True, 2.0]])


def test_a_superoperator_is_no_hamiltonian():
    with pytest.raises(TypeError, match="superoperator"):
        ps.MasterEquation(qutip.spre(qutip.sigmax()))


def test_a_hamiltonian_in_place_of_energies_points_to_from_hamiltonians():
    with pytest.raises(TypeError, match="from_hamiltonians"):
        ps.Emitter(qutip.num(3), qutip.num(3), np.eye(3), 1)


@pytest.mark.parametrize("form", [list, qutip.QobjEvo])
def test_a_time_dependent_qutip_operator_points_to_envelopes(form):
    varying = form([qutip.sigmax(), [qutip.sigmaz(), lambda t: t]])
    with pytest.raises(TypeError, match=r"hamiltonian must be one constant operator.*envelope"):
        ps.MasterEquation(varying)
    with pytest.raises(TypeError, match=r"counted\[0\] must be one constant operator"):
        ps.MasterEquation(qutip.sigmax(), counted=[varying])


def test_a_large_superoperator_is_not_blamed_on_its_size():
    with pytest.raises(TypeError, match="a superoperator"):
        ps.MasterEquation(qutip.liouvillian(qutip.num(30)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda atom: ps.moments(atom, [1, 2]), "laser must be of type Laser"),
        (lambda atom: ps.moments(atom, ps.Laser(1), ps.Detector(), 1), "times must.*order of the arguments"),
        (lambda _: ps.Laser(1, ps.pulses.square(1)), "detuning must.*order of the arguments"),
        (lambda _: ps.Laser(1, 0, np.sin), "envelope must be a pulse or a train.*ps.pulses"),
        (lambda _: ps.Detector(efficiency=50), "0.5 for 50%"),
    ],
)
def test_common_slips_get_their_own_remedy(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(ps.models.two_level(gamma=1))
