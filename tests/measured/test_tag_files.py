"""Files written from the vendors' descriptions give back their photons, here and in other readers."""

import io
import pickle
import warnings
from fractions import Fraction

import h5py
import numpy as np
import pytest
from measured import instruments as made
from measured.instruments import HYDRAHARP_T2, HYDRAHARP_T3, MARKER, PICOHARP_T3, SYNC, ptu, records
from numpy.testing import assert_array_equal

import photonstats as ps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RATE, STEP = 4_999_960, 32


def events(wrap, size=200):
    """Counts with several overflows between some, channels with markers among them, and micro times."""
    random = np.random.default_rng(wrap)
    counts = np.cumsum((random.random(size) ** 4 * 3 * wrap).astype(np.int64) + random.integers(0, 2, size))
    return counts, random.choice([1, 2, 3, MARKER], size), random.integers(0, 4096, size)


def assert_photons(tags, counts, channels, micro, period=1, step=0):
    times = [
        int(int(n) * Fraction(period) + Fraction(1, 2)) + int(m) * step
        for n, m in zip(counts, micro, strict=True)
    ]
    expected = sorted(
        (time, channel) for time, channel in zip(times, channels, strict=True) if channel < SYNC
    )
    assert sorted(zip(tags.ticks, tags.channels, strict=True)) == expected
    assert (np.diff(tags.ticks) >= 0).all()


def made_ptu(record_type, **tags):
    found = events(made.wrap_of(record_type))
    units = (1 / RATE, float(np.float32(STEP * 1e-12))) if made.is_t3(record_type) else (4e-12, 4e-12)
    return ptu(record_type, records(record_type, *found), *units, **tags), found


@pytest.mark.parametrize("chunk", [3, None])
@pytest.mark.parametrize("record_type", made.RECORD_TYPES, ids=hex)
def test_every_ptu_record_type(write, in_chunks, record_type, chunk):
    content, found = made_ptu(record_type)
    if chunk:
        in_chunks(chunk)
    tags = pickle.loads(pickle.dumps(ps.read_tags(write(content))))
    if made.is_t3(record_type):
        assert_photons(tags, *found, Fraction(10**12, RATE), STEP)
        assert (tags.tick, tags.period, tags.resolution) == pytest.approx((1e-12, 1 / RATE, 32e-12), 1e-15, 0)
    else:
        assert_photons(tags, *found)
        assert (tags.tick, tags.period) == (4e-12, None)


def older_files():
    for version, kind in (b"1.0", made.HYDRAHARP_1_T3), (b"2.0", HYDRAHARP_T3):
        yield (
            f"{version.decode()}.ht3",
            made.ht3(records(kind, *events(1024)), RATE, STEP, version),
            events(1024),
        )
    yield "run.pt3", made.pt3(records(PICOHARP_T3, *events(2**16)), RATE, STEP), events(2**16)


def test_ht3_and_pt3(write):
    for name, content, found in older_files():
        assert_photons(ps.read_tags(write(content, name)), *found, Fraction(10**12, RATE), STEP)


def test_names_padded_with_spaces_and_titles_that_name_an_instrument(write):
    for _, content, found in older_files():
        padded = content[:328].replace(b"\0", b" ") + content[328:]
        assert_photons(ps.read_tags(write(padded)), *found, Fraction(10**12, RATE), STEP)
    assert len(ps.read_tags(write("HydraHarp export\ntime (ns)\n1\n2\n"))) == 2


def test_ht2_and_pt2(write):
    for kind, header, tick in (HYDRAHARP_T2, made.ht3, 1e-12), (made.PICOHARP_T2, made.pt3, 4e-12):
        found = events(made.wrap_of(kind))
        tags = ps.read_tags(write(header(records(kind, *found), 0, 4, mode=2)))
        assert_photons(tags, *found)
        assert tags.tick == tick


def test_spc_with_and_without_its_setup(write):
    found = events(4096)
    path = write(made.spc(*found), "run.spc")
    with pytest.warns(UserWarning, match="no run.set"):
        assert_photons(ps.read_tags(path), *found, 12_500)
    write(made.SPC_SETUP, "run.set")
    assert_photons(ps.read_tags(path), *found, 12_500, 3)
    with pytest.warns(UserWarning, match="card's own clock"):
        ps.read_tags(write(made.spc(*found, clock=500), "run.spc"))
    with pytest.warns(UserWarning, match="1 records that follow a full buffer"):
        ps.read_tags(write(made.spc(*found) + b"\xff\x0f\xff\x6f", "run.spc"))


@pytest.mark.parametrize("record_type", made.RECORD_TYPES, ids=hex)
def test_tttrlib_reads_the_same(write, record_type):
    tttrlib = pytest.importorskip("tttrlib")
    counts, channels, micro = events(made.wrap_of(record_type))
    t3 = made.is_t3(record_type)
    words = records(record_type, counts, channels % 64, micro | 1)
    path = write(ptu(record_type, words, *((2e-7, 32e-12) if t3 else (1e-12, 1e-12))), "run.ptu")
    peer = tttrlib.TTTR(str(path), "PTU")
    found = peer.macro_times, peer.routing_channels, peer.micro_times
    assert_photons(ps.read_tags(path), *found, *((200_000, 32) if t3 else ()))


@pytest.mark.filterwarnings("ignore")
def test_phconvert_reads_the_same(write, phconvert):
    counts, channels, micro = events(2**16)
    path = write(made.pt3(records(PICOHARP_T3, counts, channels % 64, micro), RATE, STEP), "run.pt3")
    counts, channels, micro, *_ = phconvert.pqreader.load_pt3(str(path))
    kept = channels < 15
    assert_photons(
        ps.read_tags(path), counts[kept], channels[kept], micro[kept], Fraction(10**12, RATE), STEP
    )


@pytest.mark.parametrize("chunk", [5, 1000])
def test_t2_syncs_are_no_photons_but_can_time_them(write, in_chunks, chunk):
    in_chunks(chunk)
    # The laser drifts, and one of its syncs is lost.
    syncs = np.delete(np.cumsum(10_000 + np.arange(100)), 50)
    times = np.r_[5, syncs, syncs[::3] + 700]
    channels = np.r_[1, np.full(99, SYNC), np.ones(33, int)][np.argsort(times)]
    path = write(ptu(HYDRAHARP_T2, records(HYDRAHARP_T2, np.sort(times), channels)))
    assert ps.read_tags(path).photons == {1: 34}
    tags = ps.read_tags(path, sync=True)
    assert tags.period == pytest.approx(10_050e-12, 1e-12, 0)
    assert_array_equal(tags.ticks, np.delete(np.arange(100), 50)[::3] * 10_050 + 700)
    with pytest.raises(ValueError, match="fewer than two syncs"):
        ps.read_tags(path, sync=7)


GOOD = records(HYDRAHARP_T2, np.arange(1, 1001) * 10**9, np.arange(1000) % 2)


@pytest.mark.parametrize(
    ("content", "message", "photons"),
    [
        (ptu(HYDRAHARP_T2, GOOD, TTResult_NumberOfRecords=0), "should have 0 records", 1000),
        (ptu(HYDRAHARP_T2, GOOD, TTResult_NumberOfRecords=10**15), "but has 2,000", 1000),
        (ptu(HYDRAHARP_T2, GOOD, TTResult_NumberOfRecords=100), "1,900 records more", 50),
        (ptu(HYDRAHARP_T2, GOOD)[:-6], "but has 1,998", 999),
        (ptu(HYDRAHARP_T2, np.pad(GOOD, (0, 700))), "700 records of nothing but zeros", 1000),
        (ptu(HYDRAHARP_T2, np.append(GOOD, np.uint32(100 << 25))), "1 records that are of no defined", 1000),
        (ptu(HYDRAHARP_T2, GOOD, TTResult_StopAfter=60_000), "lasts 60 s, but its records last 1 s", 1000),
        (ptu(HYDRAHARP_T2, GOOD[:0]), "holds no photons", 0),
        (ptu(HYDRAHARP_T3, records(HYDRAHARP_T3, np.arange(9), 1, 3000), 1e-9), "longer than the period", 9),
    ],
    ids=range(9),
)
def test_damage_is_warned_of(write, in_chunks, content, message, photons):
    in_chunks(300)
    with pytest.warns(UserWarning, match=message):
        assert len(ps.read_tags(write(content))) == photons


def test_the_stated_duration_counts_where_the_records_bear_it_out(write):
    assert ps.read_tags(write(ptu(HYDRAHARP_T2, GOOD, TTResult_StopAfter=1005))).duration == pytest.approx(
        1.005
    )


def test_photons_far_out_of_order_are_sorted(write, in_chunks):
    in_chunks(4)
    times = np.random.default_rng(0).permutation(100) + 1
    assert_array_equal(ps.read_tags(write(ptu(HYDRAHARP_T2, times.astype("<u4")))).ticks, np.arange(1, 101))


def test_a_file_that_was_left_on_disk_may_grow_but_not_change(write, in_chunks):
    in_chunks(100)
    tags = ps.read_tags(path := write(ptu(HYDRAHARP_T2, GOOD)))
    with path.open("ab") as file:
        file.write(GOOD.tobytes())
    assert tags.trace(1).counts.sum() == 999
    write(ptu(HYDRAHARP_T2, GOOD[:10]))
    with pytest.raises(OSError, match="has changed since"):
        tags.trace(1)


def saved_records():
    counts, channels, micro = events(1024)
    yield ps.TimeTags(counts + 2**55 * (counts > 9999), channels - 2, tick=4e-12)
    yield ps.TimeTags(counts * 1000 + micro, channels, tick=0.5, period=12_345.678, resolution=8)
    yield ps.TimeTags(counts * 200_000 + micro * 32, channels, tick=1e-12, period=2e-7, resolution=32e-12)


@pytest.mark.parametrize("tags", list(saved_records()), ids=range(3))
def test_photon_hdf5_comes_back(tmp_path, in_chunks, tags):
    in_chunks(64)
    tags.save(path := tmp_path / "run.h5", description="Moleküle")
    back = ps.read_tags(path)
    assert_array_equal([back.ticks, back.channels], [tags.ticks, tags.channels])
    assert repr(back) == repr(tags)


@pytest.mark.parametrize("tags", list(saved_records()), ids=range(3))
def test_photon_hdf5_is_valid(tmp_path, phconvert, tags):
    tags.save(path := tmp_path / "run.h5", description="Moleküle")
    with pytest.importorskip("tables").open_file(path) as file:
        phconvert.hdf5.assert_valid_photon_hdf5(file, warnings=False, require_rootformat=True)


def test_photon_hdf5_of_other_programs(tmp_path):
    counts, channels, micro = events(1024)
    with h5py.File(path := tmp_path / "run.h5", "w") as file:
        for spot in 0, 1:
            group = file.create_group(f"photon_data{spot}")
            group["timestamps"], group["detectors"], group["nanotimes"] = counts + spot, channels, micro
            group["timestamps_specs/timestamps_unit"] = 1 / RATE
            group["measurement_specs/detectors_specs/non_photon_id1"] = [MARKER]
        file["setup/detectors/tcspc_unit"] = [STEP * 1e-12] * 3
    assert_photons(ps.read_tags(path, spot=1), counts + 1, channels, micro, Fraction(10**12, RATE), STEP)
    with pytest.raises(ValueError, match=r"spots \[0, 1\]; choose one with spot="):
        ps.read_tags(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("photon_data/timestamps", (10**12,), "i8", chunks=(1000,))
    with pytest.raises(ValueError, match="not all written"):
        ps.read_tags(path)


def as_numpy(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


TIMES, CHANNELS = [1000, 2500, 2501, 2**53 + 1], [1, 0, 1, 1]


def rows(template):
    return "".join(
        template.format(t=t, c=c, s=f"{t // 10**12}.{t % 10**12:012}")
        for t, c in zip(TIMES, CHANNELS, strict=True)
    )


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (rows("{t} {c}\n"), {"unit": "ps"}),
        (rows("{c},{t}\r\n"), {"unit": 1e-12}),
        ("# made up\nChannel;Time [ps]\n" + rows("{c};{t};\n"), {}),
        ("time_s\tdetector\n" + rows("{s}\t{c}\n"), {}),
        (("t (s);ch\n" + rows("{s};{c}\n").replace(".", ",")).encode("utf-16"), {}),
        (rows("7 {c} {t}\n"), {"unit": "ps", "column": (2, 1)}),
        (as_numpy(np.save, np.array([TIMES, CHANNELS]).T), {"unit": "ps"}),
        (as_numpy(np.save, np.rec.fromarrays([CHANNELS, TIMES], names="channel,time_ps")), {}),
        (as_numpy(np.savez, timestamps=np.uint64(TIMES), channels=CHANNELS), {"unit": "ps"}),
    ],
    ids=range(9),
)
def test_columns_keep_every_digit(write, content, options):
    tags = ps.read_tags(write(content), **options)
    assert (tags.ticks.tolist(), tags.channels.tolist(), tags.tick) == (TIMES, CHANNELS, 1e-12)


def test_a_long_text_file(write):
    text = "# a title\n\ntime (ns),channel\n" + "".join(f"{7 * k},{k % 3}\n" for k in range(12_000))
    tags = ps.read_tags(write(text))
    assert_array_equal([tags.ticks, tags.channels], [7 * np.arange(12_000), np.arange(12_000) % 3])


def test_a_clock_that_does_not_start_with_the_run(write):
    with pytest.warns(UserWarning, match=r"no photon before 5000 s.*\.cut\(5000\)"):
        ps.read_tags(write("5000000\n5000001\n5000002\n"), unit="ms")
    with pytest.warns(UserWarning, match="clock was set to zero"):
        assert ps.read_tags(write("-5\n1\n2\n"), unit="ms").ticks.tolist() == [0, 6, 7]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", {}, "neither text nor"),
        (b"PQHISTO\0" + bytes(99), {}, "holds histograms"),
        (ptu(HYDRAHARP_T2, GOOD)[:300], {}, "cut off"),
        (ptu(0x00010308, GOOD), {}, "record type that is 0x00010308"),
        (ptu(HYDRAHARP_T2, GOOD, 0.0), {}, "resolution is 0.0"),
        (ptu(HYDRAHARP_T2, np.full(9999, 2**32 - 1, "<u4")), {}, "past the end of a 64-bit clock"),
        (ptu(HYDRAHARP_T2, GOOD), {"unit": "ps"}, "leave out unit="),
        (made_ptu(HYDRAHARP_T3)[0], {"period": 1e-6}, "leave out period="),
        (as_numpy(np.save, np.array([{}])), {}, "no plain NumPy arrays"),
        ("1\n2\n", {}, "pass unit="),
        ("1 5 2\n2 6 2\n", {"unit": "s"}, r"column=\(time, channel\)"),
        ("time (ns),counts\n1,5\n2,5\n", {}, r"column=\(time, channel\)"),
        ("1,0\n2,\n3,0\n4,0\n", {"unit": "s"}, "lacks a number in line 2"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_is_named(write, content, options, message):
    with pytest.raises(ValueError, match=f"run.dat .*{message}"), warnings.catch_warnings(action="ignore"):
        ps.read_tags(write(content), **options)


def test_a_detector_on_the_sync_input(write):
    random = np.random.default_rng(3)
    times, channels = np.cumsum(random.integers(1, 10**7, 300)), random.choice([0, SYNC], 300)
    path = write(ptu(HYDRAHARP_T2, records(HYDRAHARP_T2, times, channels)))
    with pytest.warns(UserWarning, match='random times.*sync="detector"'):
        assert ps.read_tags(path).photons == {0: np.sum(channels == 0)}
    tags = ps.read_tags(path, sync="detector")
    assert_array_equal([tags.ticks, tags.channels], [times, channels])
    with pytest.warns(UserWarning, match="do not come at a regular period"):
        ps.read_tags(path, sync=True)
    with pytest.raises(ValueError, match="no sync records of its own; leave out sync="):
        ps.read_tags(write(made_ptu(HYDRAHARP_T3)[0]), sync="detector")


def test_micro_times_are_not_taken_for_channels(write):
    counts, _, micro = events(1024)
    text = "".join(f"{count} {time}\n" for count, time in zip(counts, micro, strict=True))
    with pytest.raises(ValueError, match=r"look like micro times; pass column=\(time, None\)"):
        ps.read_tags(write("sync dtime\n" + text), unit="ns", column="sync")
    for header, column in ("", None), ("", 0), ("time channel\n", None):
        with pytest.warns(UserWarning, match="look like micro times"):
            ps.read_tags(write(header + text), unit="ns", column=column)
    assert ps.read_tags(write("# time unit: 12.5 ns\n" + text), column=(0, None)).tick == pytest.approx(
        12.5e-9
    )
    assert_array_equal(ps.read_tags(write(text), unit="ns", column=(0, 1)).channels, micro)


@pytest.mark.parametrize(
    ("writer", "bits", "wrap"), [(made.spc_600, 8, 2**17), (made.spc_600_long, 12, 2**24)]
)
def test_the_records_of_an_spc_630(write, in_chunks, writer, bits, wrap):
    in_chunks(50)
    counts, channels, micro = events(wrap)
    found = counts, channels % 8, micro % 2**bits
    write(made.spc_setup(0x22), "run.set")
    assert_photons(ps.read_tags(write(writer(*found), "run.spc")), *found, 12_500, 12_288 // 2**bits)


def test_a_card_with_other_records_is_named(write):
    write(made.spc_setup(0x8B), "run.set")
    with pytest.raises(ValueError, match="SPC-QC-104, whose records cannot be read here; convert it"):
        ps.read_tags(write(made.spc(*events(4096)), "run.spc"))


def test_a_period_that_the_spc_header_has_rounded(write):
    write(made.spc_setup(0x28), "run.set")
    path = write(made.spc(*(found := events(4096)), clock=132), "run.spc")
    assert_photons(ps.read_tags(path, period=1 / 76e6), *found, Fraction(10**12, 76 * 10**6), 3)
    with pytest.raises(ValueError, match="leave out period="):
        ps.read_tags(path, period=1 / 80e6)


def photon_hdf5(path, detectors, **setup):
    with h5py.File(path, "w") as file:
        group = file.create_group("photon_data")
        group.update(timestamps=[1, 2, 3, 4], nanotimes=[100, 100, 30, 30], detectors=detectors)
        group["timestamps_specs/timestamps_unit"] = 50e-9
        file.create_group("setup/detectors").update(setup)
    return ps.read_tags(path)


def test_each_detector_of_photon_hdf5_has_its_own_timing(tmp_path):
    path, syncs = tmp_path / "run.h5", np.arange(1, 5) * 50_000
    # The list of detectors is in another order than their numbers.
    tags = photon_hdf5(path, [3, 7, 3, 7], id=[7, 3], tcspc_unit=[16e-12] * 2, tcspc_offset=[40, 0])
    assert_array_equal(tags.ticks - syncs, [1600, 960, 480, -160])
    with pytest.warns(UserWarning, match="multiples of the longest, 3.2e-11 s"):
        tags = photon_hdf5(path, [3, 7, 3, 7], id=[7, 3], tcspc_unit=[32e-12, 16e-12])
    assert_array_equal(tags.ticks - syncs, [1600, 3200, 480, 960])
    pixels = [[0, 1], [2, 0], [2, 0], [0, 1]]
    tags = photon_hdf5(path, pixels, id=[[2, 0], [0, 1]], tcspc_unit=16e-12, tcspc_offset=[0, 10])
    assert_array_equal([tags.channels, tags.ticks - syncs], [[1, 0, 0, 1], [1440, 1600, 480, 320]])
    with pytest.raises(ValueError, match="does not list them"):
        photon_hdf5(path, [3, 7, 3, 7], tcspc_unit=16e-12, tcspc_offset=[40, 0])


ARRIVALS = np.cumsum(np.random.default_rng(5).integers(1, 10**9, 90))


def test_qutag(write, in_chunks):
    in_chunks(16)
    channels = np.tile([0, 1, 104], 30)
    expected = [ARRIVALS[channels < 100], channels[channels < 100]]
    for content in made.qutag(ARRIVALS, channels), made.qutag(ARRIVALS, channels, header=b""):
        tags = pickle.loads(pickle.dumps(ps.read_tags(write(content, "run.qutag"))))
        assert_array_equal([tags.ticks, tags.channels], expected)
        assert tags.tick == 1e-12
        with pytest.warns(UserWarning, match="quTAU or an ID800"):
            assert_array_equal(ps.read_tags(write(content, "run.bin")).ticks, expected[0])
        assert ps.read_tags(write(content, "run.bin"), unit=81e-12).tick == 81e-12
    compressed = b"".join((int(time) << 3 | 1).to_bytes(5, "little") for time in ARRIVALS)
    with pytest.raises(ValueError, match=r"compressed format.*binary or the ASCII"):
        ps.read_tags(write(bytes(40) + compressed, "run.qutag"))


def test_a_swabian_dump(write, in_chunks):
    in_chunks(16)
    channels = np.tile([1, 2, -1], 30)
    photons = [(0, 0, channel, time) for channel, time in zip(channels, ARRIVALS, strict=True)]
    tags = ps.read_tags(write(made.swabian_dump(photons)))
    assert_array_equal([tags.ticks, tags.channels], [ARRIVALS, channels])
    overflow = [(kind, missed, 1, ARRIVALS[9]) for kind, missed in ((2, 0), (4, 60_000), (4, 9000), (3, 0))]
    with pytest.warns(
        UserWarning, match="4 records of overflows or errors, which report 69,000 lost photons"
    ):
        assert len(ps.read_tags(write(made.swabian_dump(photons[:10] + overflow + photons[10:])))) == 90
