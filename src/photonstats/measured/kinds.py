"""The kinds of measured curve. Readers, estimators, fits and pictures all take a kind's traits from here."""

from dataclasses import dataclass

from .._checks import described, refusal


@dataclass(frozen=True, kw_only=True)
class Kind:
    """What runs along the axis of a curve, what its values are, and how it is to be treated.

    Attributes
    ----------
    name : str
        The `question` of a `Measurement`. It is also the name of the `TimeTags` method that estimates it.
    axis, axis_label, axis_unit : str
        The axis's name in saved files, its label in pictures, and its SI unit.
    label, unit : str
        The same for the values.
    binned : bool
        It is a histogram over time, so its axis rises and a bin width can stand in for it.
    countable : bool
        Whole numbers in a file may be raw counts of events.
    padded : bool
        Instruments fill the part of the histogram that they did not measure with zeros.
    logarithmic : bool
        It falls exponentially, and is drawn on a logarithmic scale.
    correlated : bool
        All its points come from the same photons, so their errors are not independent.
    predictable : bool
        A model predicts it, so it can be fitted.
    poisson_value : float or None
        Its value for the light of a constant laser, if that is a fixed number.
    """

    name: str
    axis: str
    axis_label: str
    axis_unit: str
    label: str
    unit: str = ""
    binned: bool = False
    countable: bool = True
    padded: bool = False
    logarithmic: bool = False
    correlated: bool = False
    predictable: bool = True
    poisson_value: float | None = None


G2 = Kind(
    name="g2",
    axis="delay",
    axis_label="delay",
    axis_unit="s",
    label="g2",
    binned=True,
    padded=True,
    poisson_value=1,
)
DECAY_CURVE = Kind(
    name="decay_curve",
    axis="time",
    axis_label="time after the sync",
    axis_unit="s",
    label="intensity",
    unit="1/s",
    binned=True,
    padded=True,
    logarithmic=True,
)
WAITING_TIME = Kind(
    name="waiting_time",
    axis="delay",
    axis_label="delay",
    axis_unit="s",
    label="waiting-time density",
    unit="1/s",
    binned=True,
    padded=True,
    logarithmic=True,
)
DISTRIBUTION = Kind(
    name="distribution", axis="count", axis_label="number of counts n", axis_unit="", label="probability"
)
MANDEL_Q = Kind(
    name="mandel_q",
    axis="time",
    axis_label="window",
    axis_unit="s",
    label="Mandel Q",
    countable=False,
    correlated=True,
    poisson_value=0,
)
TRACE = Kind(
    name="trace",
    axis="time",
    axis_label="time",
    axis_unit="s",
    label="intensity",
    unit="1/s",
    binned=True,
    predictable=False,
)
LINE_SHAPE = Kind(
    name="line_shape",
    axis="detuning",
    axis_label="detuning",
    axis_unit="rad/s",
    label="intensity",
    unit="1/s",
)
SATURATION = Kind(
    name="saturation", axis="power", axis_label="laser power", axis_unit="W", label="intensity", unit="1/s"
)
NOISE_SPECTRUM = Kind(
    name="noise_spectrum",
    axis="frequency",
    axis_label="frequency",
    axis_unit="rad/s",
    label="noise spectrum",
    unit="1/s",
    countable=False,
)

KINDS = {
    kind.name: kind
    for kind in (
        G2,
        DECAY_CURVE,
        WAITING_TIME,
        DISTRIBUTION,
        MANDEL_Q,
        TRACE,
        LINE_SHAPE,
        SATURATION,
        NOISE_SPECTRUM,
    )
}


def kind_of(question: object) -> Kind:
    """The kind that the user's `question` names."""
    if not isinstance(question, str) or question not in KINDS:
        requirement = f"be one of {', '.join(map(repr, KINDS))}"
        raise ValueError(refusal("question", requirement, described(question), "say what was measured"))
    return KINDS[question]
