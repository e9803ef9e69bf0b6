"""The molecule of Fig. 7 behind a diode with a dead time, with and without afterpulses.

The expected values come from renewal theory, after the coherences that turn at a multiple of the vibration's
frequency have been eliminated adiabatically. That neglects (rabi / frequency)^2, which is about 1e-11.
"""

from functools import cache

import numpy as np
import peers
import plain
import pytest
from jobs import FIGURES, OURS, Case
from scipy import linalg
from scipy.sparse.linalg import splu

import photonstats as ps

CASE = Case(FIGURES[7])
LINE = CASE.parameters["frequency"]
LASER, DEAD_TIME, EFFICIENCY = ps.Laser(CASE.rabi, 6 * LINE), 22e-9, 0.05
TIMES = np.geomspace(1e-10, 1e-1, 200)
TRAPS = {"dead time": (), "dead time and afterpulses": ((0.01, 50e-9),)}
ALLOWED = {20: 1000, 56: 5000}
# Every mode has died away by this time, and none is slower than ten times the radius of the circle.
LATE, CIRCLE = 5e-6, 1e6 * np.exp(2j * np.pi * np.arange(16) / 16)
# Up to two dead times, a count can be followed by only one more.
EARLY = TIMES < 2 * DEAD_TIME
CHECKED = EARLY | (TIMES > LATE)


@cache
def renewal(levels, traps):
    """The mean and Q at the `CHECKED` times, g2 at them, and the long-time intensity and Q."""
    emitter = CASE.emitter(levels=levels // 2)
    whole = plain.sparse_liouvillian(emitter, LASER.rabi, LASER.detuning).tocsr()
    slow = abs(whole.diagonal().imag) < LINE / 2
    following = splu(whole[~slow][:, ~slow].tocsc()).solve(whole[~slow][:, slow].toarray())
    generator = whole[slow][:, slow] - whole[slow][:, ~slow] @ following
    counted = plain.sparse_counting(emitter, efficiency=EFFICIENCY).tocsr()[slow][:, slow].toarray()
    # One copy of the state for each state of the traps.
    chances, rates = np.array([(1 - sum(p for p, _ in traps), 0), *((p, 1 / life) for p, life in traps)]).T
    one = np.eye(len(generator))
    waiting = linalg.block_diag(*(generator - counted - rate * one for rate in rates))
    refill = np.kron(chances[:, None], linalg.expm(generator * DEAD_TIME))
    skipping = refill @ np.hstack([counted + rate * one for rate in rates])
    trace, one = np.tile(np.eye(levels).ravel()[slow], len(rates)), np.eye(len(waiting))
    reader, bordered = trace @ skipping, waiting + skipping
    bordered[0] = (trace + DEAD_TIME * reader) / DEAD_TIME
    awake = np.linalg.solve(bordered, one[0] / DEAD_TIME)
    intensity = (reader @ awake).real
    woken = skipping @ awake / intensity

    def excess(z):
        """The Laplace transform of the rate after a count, less that of the stationary rate."""
        lag = np.exp(-z * DEAD_TIME)
        return lag * reader @ np.linalg.solve(z * one - waiting - lag * skipping, woken) - intensity / z

    def early(time):
        """The rate after a count, and its second integral."""
        integrating = linalg.block_diag(waiting * DEAD_TIME, [[0, 0], [1, 0]])
        integrating[-2, :-2] = reader * DEAD_TIME
        state = linalg.expm(integrating * max(time / DEAD_TIME - 1, 0))[:, :-2] @ woken
        return (reader @ state[:-2]).real * (time > DEAD_TIME), state[-1].real * DEAD_TIME

    values, late = np.array([excess(z) for z in CIRCLE]), TIMES[TIMES > LATE]
    level, slope = values.mean().real, (values / CIRCLE).mean().real
    rate, pairs = np.transpose([early(time) for time in TIMES[EARLY]])
    q = np.append(2 * pairs / TIMES[EARLY] - intensity * TIMES[EARLY], 2 * (level + slope / late))
    g2 = np.append(rate / intensity, np.ones(len(late)))
    return {
        "moments": np.array([intensity * TIMES[CHECKED], q]),
        "g2": g2,
        "steady_state": [intensity, 2 * level],
    }


QUESTIONS = {
    "steady_state": ((), lambda found: np.array([found.intensity, found.mandel_q])),
    "moments": ((TIMES,), lambda found: np.array([found.mean, found.mandel_q])[:, CHECKED]),
    "g2": ((TIMES,), lambda found: found.values[CHECKED]),
}
JOBS = [(question, "dead time", levels) for question in QUESTIONS for levels in ALLOWED]
JOBS.append(("moments", "dead time and afterpulses", 20))


@pytest.mark.parametrize("who", [OURS, "LU"])
@pytest.mark.parametrize(("question", "states", "levels"), JOBS)
def test_behind_a_diode(race, question, states, levels, who):
    (times, pick), traps = QUESTIONS[question], TRAPS[states]
    job = f"{question}{' at 200 times' * len(times)}, {levels} levels, {states}"
    if who == "LU":
        small = CASE.emitter()
        solve = peers.dense_lu(
            [plain.sparse_liouvillian(small, CASE.rabi, LINE)], plain.sparse_counting(small)
        )
        race(
            job,
            f"{ALLOWED[levels]:,} LUs at 20 levels",
            solve,
            solve(),
            scale=ALLOWED[levels],
            goal="1, aim 10",
        )
        return
    diode = ps.Detector(efficiency=EFFICIENCY, dead_time=DEAD_TIME, afterpulsing=traps)

    def ask():
        return getattr(ps, question)(CASE.emitter(levels=levels // 2), LASER, *times, diode)

    race(
        job, OURS, ask, renewal(levels, traps)[question], pick=pick, floor=question == "g2", once=levels > 20
    )
