"""Send small random models the way of large ones: `python tests/solvers/forced.py CASES [FIRST]`.

The stationary cases of the differential test are run once for each way.
"""

import sys
from contextlib import ExitStack, contextmanager
from itertools import count, islice
from pathlib import Path
from unittest.mock import patch

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from trust import differential
from trust.questions import QUESTIONS

from photonstats._numerics.linear.sparse_solver import Factorisation
from photonstats._solvers.stationary import choice, sweep
from photonstats._solvers.stationary.linear.block_lu import as_method
from photonstats._solvers.stationary.linear.sparse_lu import pivoted_sparse_lu

STATIONARY = "steady_state", "detuning_sweep", "drive_sweep", "covariance", "emission_spectrum"


def _strong_couplings(sample, points, *_):
    return [as_method(Factorisation.analysed(sample.matrix, sample.layout, 3e-2, 1e9), points)]


def _always_shared(chosen, *arguments, **options):
    def shortcut(*both):
        found = chosen.shortcut(*both)
        return found and found._replace(setup=0, operations=1)

    return _SWEEP(chosen._replace(shortcut=shortcut), *arguments, **options)


def _between_jumps(basis, sample):
    return _SYLVESTER(basis, sample)._replace(operations=1)


_SWEEP, _SYLVESTER, _SOLVERS = sweep.sweep, choice.sylvester, "photonstats._solvers.stationary."
WAYS = {
    "GMRES": {"choice.block_lu": _strong_couplings},
    "interpolation": {"sweep._WORTH_INTERPOLATING": 0, "sweep._FEWEST_INTERPOLATED": 40},
    "poles": {
        "cumulants.sweep": _always_shared,
        "spectrum.sweep": _always_shared,
        "sweep._WORTH_INTERPOLATING": 0,
    },
    "between jumps": {"choice.sylvester": _between_jumps, "choice.SMALLEST_ITERATED": 0},
    "pivoted sparse LU": {"choice.block_lu": lambda *_: [pivoted_sparse_lu(1)]},
}


@contextmanager
def forced(way):
    with ExitStack() as stack:
        for name, value in WAYS[way].items():
            stack.enter_context(patch(_SOLVERS + name, value))
        yield


def outcomes(way, cases, first=0, questions=STATIONARY):
    numbers = (number for number in count(first) if QUESTIONS[number % len(QUESTIONS)].__name__ in questions)
    # The methods that take one point at a time would spend minutes on the long sweeps.
    if way in ("between jumps", "pivoted sparse LU"):
        numbers = (each for each in numbers if "sweep" not in QUESTIONS[each % len(QUESTIONS)].__name__)
    with forced(way):
        return [differential.run(number) for number in islice(numbers, cases)]


if __name__ == "__main__":
    for each in WAYS:
        print(f"\n{each}\n{differential.report(outcomes(each, *map(int, sys.argv[1:])))}", flush=True)
