"""Find the parameters at which a stationary question is slow: `python benchmarks/cliffs.py [DRAWS [SEED]]`.

Each kind of problem is run over random parameters, beside SciPy's sparse LU on one thread. The table gives
the median and the worst ratio of the two CPU times, and the seed of the worst. Where the two results differ
by more than 1e-8 the script fails.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import photonstats as ps

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import stationary_problems as problems
from stationary_problems import Problem, oscillator, product_space, spin

TOLERANCE = 1e-8
# SciPy takes the same time at every point of a sweep, so it is timed on this many.
SAMPLED = 2


def alkali(draw):
    nuclear, scale = draw.choice([1.5, 2.5, 3.5]), draw.factor(2)
    return problems.alkali(nuclear, 1.5, (300 * scale, 7 * scale), 0.2 * draw.factor(10), 20)


def quartic(draw):
    a = oscillator(draw.choice([40, 60, 80]))
    quartic = 0.2 * draw.factor(5) * np.linalg.matrix_power(a + a.T, 4)
    return Problem(a.T @ a / 2 + draw.factor(3) * (a + a.T) / 2 + quartic, [], draw.factor(3) * a)


def kerr(draw):
    size = draw.choice([40, 80])
    a = oscillator(size)
    drive = 0.3 * draw.factor(2) * size**0.5 * (a + a.T)
    return Problem(3 * draw.factor(2) / size * a.T @ a.T @ a @ a - draw.factor(2) * a.T @ a + drive, [], a)


def cavity(draw):
    a, s = product_space(oscillator(draw.choice([8, 20])), spin(0.5))
    coupling, drive = 3 * draw.factor(10), 0.3 * draw.factor(10) * a.T
    axis, excitation = coupling * np.linspace(-2, 2, 200), a.T @ a + s.T @ s
    hamiltonian, jumps = coupling * (a.T @ s + s.T @ a), [0.3 * draw.factor(10) * s]
    return Problem(hamiltonian, jumps, a, axis=axis, drive=drive, excitation=excitation)


def kerr_dimer(draw):
    a, b = product_space(oscillator(6), oscillator(6))
    coupling = draw.factor(10) * a.T @ b + 0.3 * draw.factor(3) * a
    return Problem(
        coupling + coupling.T + 0.3 * draw.factor(10) * b.T @ b.T @ b @ b, [draw.factor(3) * b], a, "g2"
    )


def optomechanics(draw):
    a, b = product_space(oscillator(3), oscillator(14))
    hamiltonian = b.T @ b + 0.3 * draw.factor(2) * (b + b.T) @ a.T @ a
    jumps, axis = 0.03 * draw.factor(5) * np.array([b, 0.5 * b.T]), np.linspace(-2, 2, 30)
    return Problem(
        hamiltonian, list(jumps), 0.3 * draw.factor(3) * a, axis=axis, drive=0.05 * a.T, excitation=a.T @ a
    )


def spin_chain(draw):
    spins = product_space(*[spin(0.5)] * 5)
    drive, hopping = 0.5 * draw.factor(10), draw.factor(10)
    coupling = sum(drive * s + 0.15 * k * s.T @ s + hopping * s.T @ spins[k - 1] for k, s in enumerate(spins))
    return Problem(coupling + coupling.T, [draw.factor(3) * s for s in spins[1:]], spins[0])


def vibronic(draw):
    s, a = product_space(spin(0.5), oscillator(14))
    frequency = 100 * draw.factor(100)
    hamiltonian = frequency * (a.T @ a + 0.5 * draw.factor(2) * s.T @ s @ (a + a.T))
    axis, drive = frequency * np.linspace(-1, 2, 100), draw.factor(30) * s.T
    return Problem(hamiltonian, [draw.factor(10) * a], s, axis=axis, drive=drive, excitation=s.T @ s)


def laser_spectrum(draw):
    a, s = product_space(oscillator(8), spin(2))
    hamiltonian, axis = 10 * draw.factor(3) * (a.T @ s + s.T @ a), np.linspace(-100, 100, 50)
    return Problem(hamiltonian, [s, 2 * draw.factor(3) * s.T], 6 * draw.factor(2) * a, "spectrum", axis)


def collective_fluorescence(draw):
    """Above the threshold. Below it the light is so nearly elastic that doubles lose the spectrum."""
    size = draw.choice([20, 40])
    s = spin(size / 2)
    return Problem(
        0.4 * draw.factor(1.5) * size * (s + s.T), [], s, "spectrum", size * np.linspace(-1, 1, 20)
    )


KINDS = (
    alkali,
    quartic,
    kerr,
    cavity,
    kerr_dimer,
    optomechanics,
    spin_chain,
    vibronic,
    laser_spectrum,
    collective_fluorescence,
)


class Draw:
    """Random parameters."""

    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def choice(self, values):
        return values[self._random.integers(len(values))]

    def factor(self, largest):
        """Between 1 / largest and largest, uniform in the logarithm."""
        return largest ** self._random.uniform(-1, 1)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def speed_up(problem):
    """SciPy's time over ours."""
    places = slice(None, None, -(-len(problem.axis) // SAMPLED))
    sample = problem._replace(axis=problem.axis[places])
    found, ours = timed(problem.ours)
    expected, theirs = timed(sample.by_scipy)
    if not np.allclose(found[places], expected, rtol=TOLERANCE, atol=0):
        # The plain solution may be the one that is short of digits.
        expected = sample.by_scipy(refinements=2)
        np.testing.assert_allclose(found[places], expected, TOLERANCE, 1e-4 * TOLERANCE * abs(expected).max())
    # A spectrum also factorises once for its stationary state.
    extra = problem.question == "spectrum"
    return theirs * (len(problem.axis) + extra) / (len(sample.axis) + extra) / ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("draws", type=int, nargs="?", default=20, help="how many problems of each kind")
    parser.add_argument("seed", type=int, nargs="?", default=0, help="the seed of the first")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.draws)
    warnings.simplefilter("ignore", ps.ValidityWarning)
    print("| kind | median, times faster than SciPy | worst | its seed |\n| --- | --- | --- | --- |")
    with threadpool_limits(1), ps.quiet():
        problems.driven_cavity(100).ours()
        for kind in KINDS:
            ratios = [speed_up(kind(Draw(seed))) for seed in seeds]
            name, worst = kind.__name__.replace("_", " "), np.argmin(ratios)
            print(f"| {name} | {np.median(ratios):.1f} | {ratios[worst]:.1f} | {seeds[worst]} |", flush=True)


if __name__ == "__main__":
    main()
