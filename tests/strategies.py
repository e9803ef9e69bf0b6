"""Random emitters and states: seeded makers, and hypothesis strategies built on them.

Rates and energies are of order 1, so that `plain` is accurate, and the stationary state is unique.
"""

import numpy as np
from hypothesis import strategies as st

import photonstats as ps

seeds = st.integers(0, 2**32 - 1)
rabis = st.floats(0.2, 4)
detunings = st.floats(-4, 4)
lasers = st.builds(ps.Laser, rabis, detunings)
times = st.floats(0.05, 12)


def complex_normal(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def random_hermitian(random, size):
    matrix = complex_normal(random, size, size)
    return (matrix + matrix.conj().T) / 2


def random_state(seed, size):
    """A density matrix of full rank, with coherences between all levels."""
    root = complex_normal(np.random.default_rng(seed), size, size)
    state = root @ root.conj().T
    return state / state.trace().real


def random_emitter(
    seed, ground=2, excited=2, dark=0, *, bath="redfield", jumps=True, emission="secular", kT=1.5, spread=3.0
):
    """An emitter with complex dipoles and gamma = 1, with energies between 0 and `spread`.

    `bath` is "redfield", "secular" or None; it is ohmic at `kT`, and weak enough to keep rates positive.
    `jumps` adds a complex one within the manifolds and a non-radiative decay. Dark levels always get jumps
    that fill and empty them.
    """
    random, size = np.random.default_rng(seed), ground + excited + dark
    manifold = np.repeat([0, 1, 2], [ground, excited, dark])
    energies = random.uniform(0, spread, size)
    dipole = complex_normal(random, excited, ground) / np.sqrt(ground)
    # No transition is so weak that its rate brings a time scale of its own.
    dipole += 0.3 * dipole / abs(dipole) / np.sqrt(ground)

    def block(target, source):
        return np.outer(manifold == target, manifold == source)

    def jump(allowed):
        return 0.5 * complex_normal(random, size, size) * allowed / np.sqrt(size)

    alike = (manifold[:, None] == 1) == (manifold == 1)
    coupling = random_hermitian(random, size) * alike / np.sqrt(size)
    baths = [ps.Bath.ohmic(coupling, 0.1, kT, secular=bath == "secular")] if bath else []
    operators = [jump(alike), jump(block(0, 1))] if jumps else []
    for level in np.flatnonzero(manifold == 2):
        own = np.arange(size) == level
        operators += [jump(block(2, 1) * own[:, None]), 2 * jump(block(0, 2) * own)]
    return ps.Emitter(
        energies[manifold == 0],
        energies[manifold == 1],
        dipole,
        1.0,
        dark=energies[manifold == 2],
        baths=baths,
        jumps=operators,
        emission=emission,
    )


def emitters(*, lindblad=False, largest=3, **fixed):
    """Emitters with up to `largest` levels a manifold. Keywords of `random_emitter` take strategies."""
    choices = {
        "ground": st.integers(1, largest),
        "excited": st.integers(1, largest),
        "dark": st.integers(0, 1),
        "bath": st.sampled_from(["secular", None] if lindblad else ["redfield", "secular", None]),
        "jumps": st.booleans(),
        "emission": st.sampled_from(["secular", "collective"]),
    }
    return st.builds(random_emitter, seeds, **(choices | fixed))
