"""Time tags: ten million photons in two channels, at a million a second, and a file of 4 GB."""

import shutil
import sys

import numpy as np
import pytest
from jobs import OURS
from measured.instruments import HYDRAHARP_T2, ptu, ptu_header, records
from test_05_processes import LIBRARY, measure  # noqa: F401

import photonstats as ps

PHOTONS, SECONDS, TICK = 10_000_000, 10, 1e-12
LOGARITHMIC = np.rint(np.geomspace(1e3, 1e12, 101)).astype(np.int64)
LINEAR = np.arange(-1000, 1001) * 1000
LOGARITHMIC_JOB = "g2 of 1e7 tags, 100 logarithmic bins from 1 ns to 1 s"
LINEAR_JOB = "g2 of 1e7 tags, 2,000 bins of 1 ns"
FILE_JOB = "g2 in 2,000 bins from a PTU file"
READ_JOB = "read a PTU file of 1e7 tags"
# The slowest peers pair only this share of the first photons.
SAMPLE = 20


@pytest.fixture(scope="module")
def tags():
    random = np.random.default_rng(15)
    ticks = np.sort(random.integers(0, round(SECONDS / TICK), PHOTONS))
    return ps.TimeTags(ticks, random.integers(0, 2, PHOTONS), tick=TICK, duration=SECONDS)


@pytest.fixture(scope="module")
def photons(tags):
    return tags.ticks[tags.channels == 0], tags.ticks[tags.channels == 1]


@pytest.fixture(scope="module")
def file(tags, tmp_path_factory):
    path = tmp_path_factory.mktemp("tags") / "run.ptu"
    path.write_bytes(ptu(HYDRAHARP_T2, records(HYDRAHARP_T2, tags.ticks, tags.channels)))
    yield path
    path.unlink()


def by_searchsorted(first, second, edges):
    """In pieces that fit the cache, each searching only the stretch that it can reach."""
    below = np.zeros(len(edges), np.int64)
    for start in range(0, len(first), 4096):
        piece = first[start : start + 4096]
        ends = np.searchsorted(second, [piece[0] + edges, piece[-1] + edges])
        for k, (low, high) in enumerate(ends.T):
            below[k] += np.searchsorted(second[low:high], piece + edges[k]).sum() + low * len(piece)
    return np.diff(below)


@pytest.fixture(scope="module")
def logarithmic_pairs(photons):
    return by_searchsorted(*photons, LOGARITHMIC)


@pytest.fixture(scope="module")
def sampled_pairs(photons):
    return by_searchsorted(photons[0][: PHOTONS // 2 // SAMPLE], photons[1], LOGARITHMIC)


@pytest.fixture(scope="module")
def linear_pairs(tags):
    """From the differences of each photon to its next neighbour, its second, and so on."""
    counts, ticks, channels = 0, tags.ticks, tags.channels
    for step in range(1, 100):
        near = np.flatnonzero(ticks[step:] - ticks[:-step] <= LINEAR[-1])
        if not len(near):
            return counts
        sign = channels[near + step] - channels[near]
        delays = ((ticks[near + step] - ticks[near]) * sign)[sign != 0]
        counts += np.bincount((delays - LINEAR[0]) // 1000, minlength=len(LINEAR))[:-1]
    raise AssertionError("the photons are denser than they were made")


def test_logarithmic(race, tags, logarithmic_pairs):
    goal = "10 x searchsorted, faster than pycorrelate; aim 30 x"
    race(LOGARITHMIC_JOB, OURS, lambda: tags.g2(LOGARITHMIC * TICK).counts, logarithmic_pairs, goal=goal)


def test_logarithmic_numpy(race, photons, sampled_pairs):
    first, second = photons[0][: PHOTONS // 2 // SAMPLE], photons[1]

    def plain():
        return np.diff([np.searchsorted(second, first + edge).sum() for edge in LOGARITHMIC])

    race(LOGARITHMIC_JOB, "NumPy searchsorted", plain, sampled_pairs, scale=SAMPLE, once=True)


def test_logarithmic_numpy_in_pieces(race, photons, sampled_pairs):
    first, second = photons[0][: PHOTONS // 2 // SAMPLE], photons[1]
    who = "NumPy searchsorted, in pieces"
    race(
        LOGARITHMIC_JOB,
        who,
        lambda: by_searchsorted(first, second, LOGARITHMIC),
        sampled_pairs,
        scale=SAMPLE,
        once=True,
    )


def test_logarithmic_pycorrelate(race, photons, sampled_pairs):
    pycorrelate = pytest.importorskip("pycorrelate")
    first, second = photons[0][: PHOTONS // 2 // SAMPLE], photons[1]
    pycorrelate.pcorrelate(first[:10], second[:10], LOGARITHMIC)

    def pairs():
        return pycorrelate.pcorrelate(first, second, LOGARITHMIC) * np.diff(LOGARITHMIC)

    race(LOGARITHMIC_JOB, "pycorrelate", pairs, sampled_pairs, scale=SAMPLE, once=True)


def test_linear(race, tags, linear_pairs):
    race(LINEAR_JOB, OURS, lambda: tags.g2(LINEAR * TICK).counts, linear_pairs, goal="faster; aim 3 x")


def test_linear_tttrlib(race, photons, linear_pairs):
    """Its first cascade is linear. It has positive delays only, so it runs once for each sign."""
    tttrlib = pytest.importorskip("tttrlib")
    events = [((ticks // 1000).astype(np.uint64), np.ones(len(ticks))) for ticks in photons]

    def pairs():
        sides = []
        for first, second in events[::-1], events:
            correlator = tttrlib.Correlator(n_bins=1000, n_casc=1)
            correlator.set_events(*first, *second)
            sides.append(np.array(correlator.get_corr())[:1000])
        return np.concatenate([sides[0][::-1], sides[1]])

    # It bins the tags and not their differences, so only the total can be compared.
    race(LINEAR_JOB, "tttrlib", pairs, linear_pairs.sum(), pick=np.sum, once=True)


def test_linear_from_file(race, file, linear_pairs):
    race(
        FILE_JOB,
        OURS,
        lambda: ps.read_tags(file).g2(LINEAR * TICK).counts,
        linear_pairs,
        goal="faster; aim 3 x",
    )


def test_linear_trattoria(race, file, linear_pairs):
    """It reads only from files, and numbers the channels from 1."""
    trattoria = pytest.importorskip("trattoria")
    settings = trattoria.G2Parameters(1, 2, LINEAR[-1] * TICK, 1000 * TICK)
    race(
        FILE_JOB,
        "trattoria",
        lambda: trattoria.PTUFile(file).g2(settings).g2,
        linear_pairs.sum(),
        pick=np.sum,
    )


def test_read(race, file, tags):
    race(READ_JOB, OURS, lambda: ps.read_tags(file).ticks, tags.ticks, floor=1, goal="as fast; aim 2 x")


def test_read_tttrlib(race, file, tags):
    tttrlib = pytest.importorskip("tttrlib")
    race(
        READ_JOB,
        "tttrlib",
        lambda: tttrlib.TTTR(str(file), "PTU"),
        tags.ticks,
        pick=lambda read: read.macro_times,
        floor=1,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
def test_file_of_4_gb(measure, tags, linear_pairs, tmp_path):  # noqa: F811
    if shutil.disk_usage(tmp_path).free < 6e9:
        pytest.skip("needs 6 GB of free disk")
    # An overflow record after each copy of the photons keeps the copies apart.
    words = np.append(records(HYDRAHARP_T2, tags.ticks, tags.channels), np.uint32(127 << 25 | 2))
    copies, path = -(-(10**9) // len(words)), tmp_path / "long.ptu"
    try:
        with path.open("wb") as file:
            file.write(ptu_header(HYDRAHARP_T2, copies * len(words)))
            for _ in range(copies):
                words.tofile(file)
        work = (
            f"found = ps.read_tags({str(path)!r}).g2(np.arange(-1000, 1001) * 1e-9)\n"
            f"assert found.counts.sum() == {copies * linear_pairs.sum()}"
        )
        measure(
            "a PTU file of 4 GB, read and correlated in 2,000 bins", LIBRARY, work, goal="500 MB", repeats=1
        )
    finally:
        path.unlink(missing_ok=True)
