"""Damage files at random, and read them under a memory cap.

Each must give a sound record or curve, or an error that names the file. For a longer search, run
`python -m measured.fuzz [ROUNDS [SEED]]` in tests/.
"""

import faulthandler
import io
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from measured import instruments as made
from scipy.io import savemat

import photonstats as ps

SPARE_MEMORY, SECONDS_EACH = 2**29, 60
EXTREMES = [b"\0" * 8, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0" * 7 + b"\x80", b"\0" * 6 + b"\xf0\x7f"]
WORDS = [*b'e999 e-999 , ; . " - nan inf # 0 99999999999999999999 (ns) \xb5'.split(), b"\n", b"\t", b" "]


def read_decay(path):
    return ps.read_curve(path, "decay_curve")


def samples(folder):
    """By suffix: the bytes of a sound file, and how to read it."""
    random = np.random.default_rng(0)
    events = (
        np.cumsum(random.integers(1, 3000, 60)),
        random.choice([1, 2, made.MARKER], 60),
        random.integers(0, 4096, 60),
    )
    t3 = made.records(made.HYDRAHARP_T3, *events)
    t2 = made.records(made.HYDRAHARP_T2, events[0] * 10**4, events[1])
    ps.TimeTags(events[0], events[1], tick=1e-9, period=1e-7).save(folder / "sound.h5")
    (folder / "damaged.set").write_bytes(made.SPC_SETUP)
    np.save(array := io.BytesIO(), np.transpose(events[:2]))
    np.savez_compressed(archive := io.BytesIO(), time_ns=events[0] / 7, channel=events[1])
    np.savez(curve := io.BytesIO(), counts=events[2], bin_width_ps=4)
    savemat(matlab := io.BytesIO(), {"counts": events[2][:9], "run": {"bin_width_ps": 4, "by": "me"}})
    text = "".join(f"{t / 4},{c},{m}\n" for t, c, m in zip(*(each[:9] for each in events), strict=True))
    return {
        "t3.ptu": (made.ptu(made.HYDRAHARP_T3, t3, 2e-7, 32e-12, TTResult_StopAfter=18), ps.read_tags),
        "t2.ptu": (made.ptu(made.HYDRAHARP_T2, t2), ps.read_tags),
        "sync.ptu": (made.ptu(made.HYDRAHARP_T2, t2), lambda path: ps.read_tags(path, sync=1)),
        "ht3": (made.ht3(t3, 5_000_000, 32), ps.read_tags),
        "pt3": (made.pt3(made.records(made.PICOHARP_T3, *events), 5_000_000, 32), ps.read_tags),
        "spc": (made.spc(*events), ps.read_tags),
        "h5": ((folder / "sound.h5").read_bytes(), ps.read_tags),
        "npy": (array.getvalue(), lambda path: ps.read_tags(path, unit="ns")),
        "npz": (archive.getvalue(), ps.read_tags),
        "tags.csv": (f"time (ns),channel,height\n{text}".encode(), ps.read_tags),
        "g2.csv": (f"# run\ndelay (ns),n,error\n{text}".encode(), lambda path: ps.read_curve(path, "g2")),
        "qutag": (made.qutag(events[0], events[1]), ps.read_tags),
        "dump": (made.swabian_dump((0, 0, c, t) for t, c in zip(*events[:2], strict=True)), ps.read_tags),
        "long.spc": (made.spc_600_long(events[0] * 999, *events[1:]), ps.read_tags),
        "phu": (made.phu([events[2]], [4e-12]), read_decay),
        "phd": (made.phd([events[2]], [4e-12]), read_decay),
        "sdt": (made.sdt([(0, events[2])]), read_decay),
        "mat": (matlab.getvalue(), read_decay),
        "curve.npz": (curve.getvalue(), read_decay),
        "tables.csv": (
            f"unit: ns\n[a]\n{text}\n[b]\n{text}".encode(),
            lambda path: ps.read_curve(path, "g2", block=1, column=2),
        ),
        "bins.csv": (b"bin width: 4 ps\n5\n7\n1\n0\n3\n", read_decay),
    }


def damaged(random, content, is_text):
    data = bytearray(content)
    for _ in range(random.integers(1, 4)):
        place, kind = random.integers(len(data) + 1), random.integers(6)
        if kind == 0:
            del data[place : place + random.choice([1, 4, 50, len(data)])]
        elif is_text:
            data[place : place + random.integers(2)] = WORDS[random.integers(len(WORDS))]
        else:
            new = (
                EXTREMES[random.integers(len(EXTREMES))]
                if kind < 3
                else random.bytes(random.choice([1, 1, 40]))
            )
            place -= place % 4 * (kind < 3)
            data[place : place + len(new)] = new
    return data


def assert_sound(found):
    if isinstance(found, ps.Measurement):
        assert np.isfinite([found.axis, found.values]).all()
    elif len(found):
        assert (np.diff(found.ticks, prepend=0) >= 0).all()
        assert found.ticks[-1] * found.tick <= found.duration < np.inf
        assert len(found.channels) == len(found) == sum(found.photons.values())


def cap_memory():
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE_MEMORY,) * 2)


def main(rounds=2000, seed=0):
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    random, outcomes = np.random.default_rng(seed), Counter()
    with tempfile.TemporaryDirectory() as name:
        files = samples(Path(name))
        for turn in range(rounds + 1):
            for suffix, (content, read) in files.items():
                path = Path(name, f"damaged.{suffix}")
                path.write_bytes(damaged(random, content, suffix.endswith("csv")) if turn else content)
                faulthandler.dump_traceback_later(SECONDS_EACH, exit=True)
                try:
                    found = read(path)
                except ValueError as error:
                    if not turn or not str(error).startswith(str(path)):
                        raise
                    outcomes["refused"] += 1
                else:
                    assert_sound(found)
                    outcomes["read"] += 1
            # The sound files come first, and load all the libraries.
            if not turn and sys.platform == "linux":
                cap_memory()
    print(outcomes["read"], "read,", outcomes["refused"], "refused")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
