"""Everything a user builds is frozen, picklable and brief in print."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from scipy import sparse

import photonstats as ps

MODE = ps.models.vibronic(gamma=1, frequency=10, huang_rhys=1, relaxation=1, kT=2, levels=3)
SAMPLED = ps.pulses.sampled(np.arange(50), np.ones(50))
OBJECTS = [
    MODE,
    MODE.baths[0],
    ps.models.combine(parts=[MODE, ps.models.triplet(gamma=1, crossing=1, recovery=1)]),
    ps.MasterEquation([[0, 1j], [-1j, 0]], [sparse.eye(2)], [np.eye(2, k=1)]),
    ps.Laser([[1], [2]], np.arange(1000), ps.pulses.train(ps.pulses.gaussian(1, 5), 20)),
    ps.Laser([]),
    ps.Detector(transitions=[(i, 0) for i in range(99)], filter=ps.Filter(np.arange(9), 1)),
    SAMPLED,
    ps.pulses.train(SAMPLED, 60),
]


def arrays_in(value):
    if isinstance(value, np.ndarray):
        return [value]
    if sparse.issparse(value):
        return [value.data, value.row, value.col]
    if dataclasses.is_dataclass(value):
        value = tuple(vars(value).values())
    return [array for item in value for array in arrays_in(item)] if isinstance(value, tuple) else []


@pytest.mark.parametrize("original", OBJECTS, ids=lambda value: type(value).__name__)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_objects_and_their_copies_are_read_only(original, clone):
    other = clone(original)
    assert repr(other) == repr(original)
    assert len(repr(original)) < 160
    assert arrays_in(original)
    for array, copied in zip(arrays_in(original), arrays_in(other), strict=True):
        np.testing.assert_array_equal(array, copied)
        assert not array.flags.writeable
        assert not copied.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(other, dataclasses.fields(other)[0].name, 0)


def test_inputs_are_copied_and_left_writable():
    energies, operator, jump = np.zeros(1), np.eye(2), sparse.coo_array(np.eye(2))
    emitter = ps.Emitter(
        energies, energies, [[1]], 1, baths=[ps.Bath.flat(operator, 1)], jumps=[jump, operator]
    )
    energies[0] = operator[0, 0] = jump.data[0] = jump.row[0] = 7
    assert emitter.energies.tolist() == [0, 0]
    for kept in (emitter.baths[0].operator, emitter.jumps[0].toarray(), emitter.jumps[1].toarray()):
        np.testing.assert_array_equal(kept, np.eye(2))
