"""The flaws of real data that a fit looks for before it begins."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...measured import Measurement, TimeTags, kinds, shared_dead_time
from .wording import of_data_set, quantity, span

# A dead time distorts a decay curve noticeably once the channels are blind for this share of the time.
_PILE_UP = 1e-2


def unpadded(data: Sequence[Measurement | TimeTags]) -> tuple[list[Measurement | TimeTags], list[str]]:
    """The data sets without the zeros that pad them, and a note for each that had some."""
    kept, notes = list(data), []
    for place, curve in enumerate(data):
        if isinstance(curve, Measurement) and 0 < len(measured := curve.axis[~curve.padding]) < len(
            curve.axis
        ):
            kept[place] = curve.cut(measured.min(), measured.max())
            where = span(measured.min(), measured.max(), kinds.KINDS[curve.question].axis_unit)
            note = (
                "The histogram is padded with zeros, which are no data, so "
                f"{len(curve.axis) - len(measured)} bins were left out. The fit used those {where}."
            )
            notes.append(of_data_set(note, place, len(data)))
    return kept, notes


def on_shared_dead_time(data: Sequence[Measurement | TimeTags]) -> Iterator[str]:
    """A note for each data set that a dead time shared between its channels spoils."""
    for place, each in enumerate(data):
        if (gap := shared_dead_time(each)) and (harm := _harm(each, gap)):
            note = (
                f"The channels share a dead time of {quantity(gap, 's')}: after a count in one, the others "
                f"are blind too. The model's detectors are independent, so {harm}"
            )
            yield of_data_set(note, place, len(data))


def _harm(data: Measurement | TimeTags, gap: float) -> str:
    if isinstance(data, Measurement) and data.question == kinds.DECAY_CURVE.name:
        blind = data.exposure is None or np.nanmean(data.values) * gap > _PILE_UP
        return "it lacks the pile-up, which shortens a lifetime. Count at a lower rate." if blind else ""
    if isinstance(data, Measurement) and data.question == kinds.G2.name and abs(data.axis).min() > gap:
        return ""
    return (
        "the fit takes that gap for antibunching, and its values may be wrong. Fit one channel, or g2 only "
        "at delays beyond the gap."
    )
