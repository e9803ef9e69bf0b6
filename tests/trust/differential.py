"""Compare photonstats with mpmath on random emitters: `python tests/trust/differential.py CASES [FIRST]`.

Each case is one call. Its error is the largest of |answer - exact| / scale over the values compared:

    intensity, mean, variance, cumulant rates     the exact value itself, however small
    Q                                             the larger of itself and 2.2e-16
    higher factorial moments and cumulants        the larger of itself and 2.2e-16 of the first
    covariance of two detectors                   the larger of itself and 2.2e-16 sqrt(I_a I_b)
    elastic weight; spectral density              the larger of itself and 2.2e-16 I; that over gamma
    count rate at the time t                      the larger of itself and mean / t
    g2                                            the larger of itself and 1
    waiting-time density                          the larger of itself and the intensity
    probabilities, G(s, t), density matrices      the larger of itself and 1, the trace

A Q below 2.2e-16 changes no digit of the variance. The last four rows can decay exponentially, so their
floor is their own mean, limit or sum. An exactly dark emitter has the scale 2.2e-16 gamma.
"""

import argparse
import sys
import time
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpmath import mp

import photonstats as ps

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from trust.questions import QUESTIONS, Case

TOLERANCE = 1e-9
# The exact side could be the one that is short of digits, so a visible error is measured again.
_BITS, _MORE_BITS, _VISIBLE = 300, 1200, 1e-12
_WARNINGS = {
    "is negative": "negative count rate",
    "mode grows": "growing mode",
    "counted apart": "unresolved lines counted apart",
}


class Outcome(NamedTuple):
    number: int
    question: str
    error: float = 0.0
    field: str = ""
    refusal: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def silently_wrong(self):
        return not (self.error <= TOLERANCE or self.warnings)


def run(number):
    question = QUESTIONS[number % len(QUESTIONS)]
    with warnings.catch_warnings(record=True) as caught, ps.quiet():
        warnings.simplefilter("error")
        warnings.simplefilter("always", ps.ValidityWarning)
        try:
            compare = question(Case(number))
        except (ps.NonUniqueSteadyStateError, ps.ConvergenceError) as error:
            return Outcome(number, question.__name__, refusal=type(error).__name__)
        except ValueError as error:
            if "count rate is zero" not in str(error):
                raise
            return Outcome(number, question.__name__, refusal="ValueError: nothing is counted")
    kinds = [kind for text, kind in _WARNINGS.items() if any(text in str(each.message) for each in caught)]
    for bits in _BITS, _MORE_BITS:
        error, field = _largest_error(compare, bits)
        if error <= _VISIBLE:
            break
    return Outcome(number, question.__name__, error, field, warnings=tuple(kinds))


def _largest_error(compare, bits):
    errors = []
    try:
        with mp.workprec(bits), np.errstate(all="ignore"):
            for field, answer, expected, floor in compare():
                expected = np.asarray(expected).astype(complex)
                scale = np.maximum(abs(expected), np.maximum(floor, np.finfo(float).tiny))
                errors.append((float(np.nan_to_num(abs(answer - expected) / scale, nan=np.inf).max()), field))
    except (OverflowError, ZeroDivisionError) as error:
        return np.inf, f"there is no exact answer: {type(error).__name__}"
    return max(errors)


def report(outcomes):
    lines = [f"{'question':26}cases  refused  warned  worst error: unwarned    warned"]
    groups = defaultdict(list)
    for each in outcomes:
        groups[each.question].append(each)
    for name, group in (groups | {"all": outcomes}).items():
        warned = [each.error for each in group if each.warnings]
        plain = [each.error for each in group if not each.warnings]
        lines.append(
            f"{name:26}{len(group):5}{sum(bool(each.refusal) for each in group):9}{len(warned):8}"
            f"{max(plain, default=0):23.1e}{max(warned, default=0):10.1e}"
        )
    kinds = Counter(f"refused with {each.refusal}" for each in outcomes if each.refusal)
    kinds += Counter(f"warned of {kind}" for each in outcomes for kind in each.warnings)
    lines += [f"{kind}: {count}" for kind, count in sorted(kinds.items())]
    wrong = [each for each in outcomes if not each.error <= TOLERANCE]
    silent = sum(each.silently_wrong for each in wrong)
    lines.append(f"errors above {TOLERANCE:g}: {silent} silent, {len(wrong) - silent} with a warning")
    lines += [
        f"  case {each.number}, {each.question}, {each.field}: {each.error:.1e} {', '.join(each.warnings)}"
        for each in wrong
    ]
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=int, help="how many cases to run")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the number, and seed, of the first")
    arguments = parser.parse_args()
    outcomes = [run(arguments.first + index) for index in range(arguments.cases)]
    print(report(outcomes))
    print(f"CPU time: {time.process_time():.0f} s")
    return any(outcome.silently_wrong for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
