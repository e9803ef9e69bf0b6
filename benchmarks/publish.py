"""The benchmarks' table. Run as a script, it writes the last results into the manual, with their pictures.

Each job keeps the rows of the last run that included it, so that its ratios are always those of one run.
"""

import json
import os
import platform
import re
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from jobs import HEADLINES, OURS

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "build/benchmarks.json"
DOCS = ROOT / "docs"
PICTURES = DOCS / "pictures"
# A row that times so many dense solves is a yardstick for the machine, and no peer.
BUDGET = re.compile(r"([\d,]+) LUs.*")
GROWTH = re.compile(r"growth: (.*), (\d+) levels")


class Row(NamedTuple):
    job: str
    who: str
    seconds: float
    threads: int | None = None
    error: float | None = None
    goal: str = ""
    note: str = ""


def machine():
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "qutip"))
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}"


def kept():
    return [Row(*row) for row in json.loads(KEPT.read_text())] if KEPT.exists() else []


def keep(rows):
    jobs, old = {row.job for row in rows}, kept()
    order = list(dict.fromkeys(row.job for row in [*old, *rows]))
    merged = sorted(
        [*(row for row in old if row.job not in jobs), *rows], key=lambda row: order.index(row.job)
    )
    KEPT.parent.mkdir(exist_ok=True)
    KEPT.write_text(json.dumps(merged))


def races(rows):
    """For each job, the best row of each contender, ours first."""
    jobs = list(dict.fromkeys(row.job for row in rows))
    ranked = sorted(rows, key=lambda row: (jobs.index(row.job), row.who != OURS, row.who, row.seconds))
    for _, entries in groupby(ranked, lambda row: row.job):
        yield [next(settings) for _, settings in groupby(entries, lambda row: row.who)]


def is_peer(row):
    return not (BUDGET.fullmatch(row.who) or re.match(f"ours|{OURS}", row.who))


def in_lus(ours, others):
    """Our time in dense solves, if the job was timed beside some."""
    for row in others:
        if budget := BUDGET.fullmatch(row.who):
            return f"{_rounded(int(budget[1].replace(',', '')) * ours.seconds / row.seconds)} LUs"
    return ""


def markdown(headings, rows):
    return "\n".join(
        "| " + " | ".join(map(str, cells)) + " |" for cells in [headings, ["---"] * len(headings), *rows]
    )


def table(rows, *, goals=False):
    lines = []
    for ours, *others in races(rows):
        for row in [ours, *(each for each in others if not BUDGET.fullmatch(each.who))]:
            cells = [row.job if row is ours else "", row.who, row.threads or "", _duration(row.seconds)]
            cells += ["" if row.error is None else f"{row.error:.0e}"]
            cells += ["" if row is ours else _rounded(row.seconds / ours.seconds)]
            cost = [row.note, in_lus(ours, others)] if row is ours else [row.note]
            lines.append([*cells, ", ".join(filter(None, cost)), *[row.goal] * goals])
    return markdown(
        ["job", "by", "threads", "time", "error", "time / ours", "cost", *["goal"] * goals], lines
    )


def headlines(rows):
    """Each of the `HEADLINES` against its quickest peer, however accurate that is."""
    by_job, lines = {best[0].job: best for best in races(rows)}, []
    for job, words in HEADLINES.items():
        ours, *others = by_job[job]
        peer = min(filter(is_peer, others), key=lambda row: row.seconds)
        lines.append([words, _duration(ours.seconds), peer.who, _rounded(peer.seconds / ours.seconds)])
    return markdown(["job", "our time", "quickest peer", "its time / ours"], lines)


def replace_table(page, new):
    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"\| job \|.*\n(\|.*\n)*", lambda _: new + "\n", text, count=1), encoding="utf-8")


def _rounded(value):
    return f"{float(f'{value:.3g}'):,.10g}"


def _duration(seconds):
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(1e3 * seconds)} ms"


def draw_races(rows):
    """Against the quickest peer that did the same job, however accurately."""
    from matplotlib.figure import Figure

    found = []
    for ours, *others in races(rows):
        peers = list(filter(is_peer, others))
        if peers and ours.who == OURS:
            best = min(peers, key=lambda row: row.seconds)
            found.append((best.seconds / ours.seconds, ours.job, re.split(", | of ", best.who)[0]))
    figure = Figure(figsize=(10, 1 + 0.2 * len(found)), layout="constrained")
    ax = figure.subplots()
    for place, (ratio, _, peer) in enumerate(found := sorted(found)):
        ax.barh(place, ratio - 1, left=1, color="C0" if ratio >= 1 else "C3")
        ax.text(1.1 * max(ratio, 1), place, f"{_rounded(ratio)}: {peer}", va="center", fontsize=7)
    ax.set_yticks(range(len(found)), [job for _, job, _ in found], fontsize=8)
    ax.set(xscale="log", xlabel="the quickest peer's time over ours", ylim=(-1, len(found)))
    ax.set_xlim(found[0][0] / 1.5, 400 * found[-1][0])
    figure.savefig(PICTURES / "speed.png", dpi=110)


def draw_growth(rows):
    from matplotlib.figure import Figure

    curves = {}
    for row in rows:
        if match := GROWTH.fullmatch(row.job):
            megabytes = float(row.note.removesuffix(" MB").replace(",", ""))
            curves.setdefault(match[1], []).append((int(match[2]), row.seconds, megabytes))
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for column, (ax, label) in enumerate(
        zip(figure.subplots(1, 2), ["time (s)", "peak memory (MB)"], strict=True), 1
    ):
        for name, points in curves.items():
            points.sort()
            ax.loglog([point[0] for point in points], [point[column] for point in points], "o-", label=name)
        ax.set(xlabel="levels", ylabel=label)
        ax.set_xticks(ticks := [10, 20, 50, 100, 200, 400], map(str, ticks))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(PICTURES / "growth.png", dpi=110)


if __name__ == "__main__":
    results = kept()
    draw_races(results)
    draw_growth(results)
    listed = [row for row in results if not GROWTH.fullmatch(row.job) or row.goal or "200 levels" in row.job]
    replace_table(DOCS / "benchmarks.md", table(listed))
    replace_table(DOCS / "performance.md", headlines(results))
