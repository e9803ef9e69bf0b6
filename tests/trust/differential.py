"""Compare photonstats with mpmath on random emitters: `python tests/trust/differential.py CASES [FIRST]`.

The error of a case is the largest of |answer - exact| / max(|exact|, floor) over the values compared, with
the floors of docs/accuracy.md. A case fails if that is above the tolerance, with or without a warning about
the model, or if the exact equations contradict its refusal. Cases that need one of that page's exceptions are
listed, and left out of the worst errors.
"""

import argparse
import re
import sys
import time
import warnings
from collections import Counter
from functools import partialmethod
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from mpmath import mp

import photonstats as ps

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from trust.exact import Bath
from trust.families import FAMILIES
from trust.questions import EPSILON, Case
from trust.refusals import FAINTEST, judged

TOLERANCE = 1e-9
# Under a smooth pulse, with this share of a value's size at the other times for a further floor.
SMOOTH_TOLERANCE, _SMOOTH_FLOOR = 1e-8, 1e-4
# The exact side could be the one that is short of digits, so a visible error is measured again.
_BITS, _MORE_BITS, _VISIBLE = 300, 1200, 1e-2
_WARNINGS = {
    "is negative": "negative count rate",
    "mode grows": "growing mode",
    "counted apart": "unresolved lines counted apart",
    "ignores the laser": "undressed bath",
    "drops the interference": "secular emission",
    "Rounding leaves": "lost digits",
}
# The one warning that is about the numbers, and not the model, excuses as much as it admits.
_ADMITTED = re.compile(r"relative error of up to (\de[-+]\d+)")
_THREE_DIGITS = 1e-3
# A bath's spectrum is evaluated in doubles, and may be off by this fraction.
_RATE_ERROR = 16 * EPSILON
_FIRST_FAMILY, *_ = FAMILIES


class Outcome(NamedTuple):
    family: str
    number: int
    error: float = 0.0
    field: str = ""
    tolerance: float = TOLERANCE
    warnings: tuple[str, ...] = ()
    refusal: str = ""
    justified: bool | None = None
    exception: str = ""

    @property
    def failed(self):
        return not self.error <= self.tolerance or self.justified is False

    @property
    def decided(self):
        """Right to the full tolerance, or refused for a reason that the exact equations confirm."""
        return not self.failed and not self.exception and (not self.refusal or self.justified is True)

    @property
    def kind(self):
        notes = [*self.warnings, self.exception] if self.exception else self.warnings
        return f"refused: {self.refusal}" if self.refusal else ", ".join(notes) or "answered"


def prepared(number, family):
    """The variant and the case. Each family has emitters of its own."""
    variant = FAMILIES[family][number % len(FAMILIES[family])]
    seed = number if family == _FIRST_FAMILY else [number, *family.encode()]
    return variant, Case(seed, variant.most_levels)


def run(number, family=_FIRST_FAMILY):
    variant, case = prepared(number, family)
    with warnings.catch_warnings(record=True) as caught, ps.quiet(), mp.workprec(_BITS):
        warnings.simplefilter("error")
        warnings.simplefilter("always", ps.ValidityWarning)
        try:
            compare = variant.ask(case)
        except (ValueError, ps.ConvergenceError) as error:
            refusal, justified = judged(error, case)
            return Outcome(family, number, refusal=refusal, justified=justified)
    messages = [str(each.message) for each in caught]
    kinds = [kind for text, kind in _WARNINGS.items() if any(text in each for each in messages)]
    kinds += [each for each in messages if not any(text in each for text in _WARNINGS)]
    tolerance = SMOOTH_TOLERANCE if case.smooth else TOLERANCE
    for bits in _BITS, _MORE_BITS:
        fields = _exactly(compare, bits)
        error, field = _largest_error(fields, case.smooth)
        if error <= _VISIBLE * tolerance:
            break
    exception = ""
    if not error <= tolerance:
        exception, tolerance = _exception(case, compare, fields, messages, tolerance)
    return Outcome(family, number, error, field, tolerance, tuple(kinds), exception=exception)


def _exactly(compare, bits):
    try:
        with mp.workprec(bits):
            return [
                (name, answer, np.asarray(exact).astype(complex), floor)
                for name, answer, exact, floor in compare()
            ]
    except (OverflowError, ZeroDivisionError) as error:
        return [(f"there is no exact answer: {type(error).__name__}", 0, np.array(np.nan), 0)]


def _largest_error(fields, smooth):
    errors = []
    for name, answer, exact, floor in fields:
        scale = np.maximum(abs(exact), np.maximum(floor, np.finfo(float).tiny))
        if smooth and exact.ndim:
            scale = np.maximum(scale, _SMOOTH_FLOOR * abs(exact).max(axis=0))
        with np.errstate(all="ignore"):
            errors.append((float(np.nan_to_num(abs(answer - exact) / scale, nan=np.inf).max()), name))
    return max(errors)


def _exception(case, compare, fields, messages, tolerance):
    """The documented exception that applies to a case, and the error that it allows."""
    if admitted := _ADMITTED.search(" ".join(messages)):
        return "the warning admits it", float(admitted[1])
    if case.faintest < FAINTEST:
        return "a rate below 1e-28 gamma", _THREE_DIGITS
    if case.pulse or case.dead_time:
        with patch.object(case, "stretch", 1 + EPSILON):
            stretched = zip(_exactly(compare, _MORE_BITS), fields, strict=True)
        change, _ = _largest_error(
            [(name, new[2], old, floor) for new, (name, _, old, floor) in stretched], case.smooth
        )
        if tolerance < change < np.inf:
            return "the last bit of a time", tolerance + change
    if case.model.baths:
        with patch.object(Bath, "spectrum", partialmethod(_rounded_rate, Bath.spectrum, case)):
            if _largest_error(_exactly(compare, _MORE_BITS), case.smooth)[0] <= tolerance:
                return "the last bits of a bath's rates", np.inf
    return "", tolerance


def _rounded_rate(bath, spectrum, case, frequency):
    """The double that the emitter's own bath gives for this rate, if that is right but for rounding."""
    own = next(b for a, b in zip(case.model.baths, case.emitter.baths, strict=True) if a is bath)
    rate, rounded = spectrum(bath, frequency), mp.mpf(own.spectrum([float(frequency)]).item())
    return rounded if abs(rounded - rate) <= _RATE_ERROR * rate else rate


def report(outcomes):
    lines = [f"{'family':22}cases  answered  with a warning  refused  worst error  failed"]
    groups = {family: [each for each in outcomes if each.family == family] for family in FAMILIES}
    for name, group in (groups | {"all": outcomes}).items():
        if group:
            refused, warned = (
                sum(bool(each.refusal) for each in group),
                sum(bool(each.warnings) for each in group),
            )
            worst = max(each.error * (not each.exception) for each in group)
            lines.append(
                f"{name:22}{len(group):5}{len(group) - refused:10}{warned:16}{refused:9}"
                f"{worst:13.1e}{sum(each.failed for each in group):8}"
            )
    verdicts = {True: "confirmed", False: "contradicted", None: "undecided"}
    kinds = Counter(f"{each.kind} ({verdicts[each.justified]})" for each in outcomes if each.refusal)
    kinds += Counter(f"warned: {kind}" for each in outcomes for kind in each.warnings)
    lines += [f"{kind}: {count}" for kind, count in sorted(kinds.items())]
    lines += [
        f"{'FAILED' if each.failed else 'excepted'}: {each.family} {each.number}, {each.kind}"
        + f", {each.field} off by {each.error:.1e}" * bool(each.field)
        for each in outcomes
        if each.failed or each.exception
    ]
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=int, help="how many cases to run of each family")
    parser.add_argument("first", type=int, nargs="?", default=0, help="the number, and seed, of the first")
    parser.add_argument("--family", choices=FAMILIES, action="append", help="only these; by default all")
    arguments = parser.parse_args()
    numbers = range(arguments.first, arguments.first + arguments.cases)
    outcomes = [run(number, family) for family in arguments.family or FAMILIES for number in numbers]
    print(report(outcomes))
    print(f"CPU time: {time.process_time():.0f} s")
    return any(outcome.failed for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
