import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import binomial, line_shape, poisson_generating, poisson_moments, steady, two_colours

import photonstats as ps
from photonstats.statistics.emission_lines import EmissionLines
from photonstats.statistics.emission_spectrum import EmissionSpectrum
from photonstats.statistics.g2 import G2
from photonstats.statistics.noise_spectrum import NoiseSpectrum
from photonstats.statistics.source_quality import SourceQuality
from photonstats.statistics.waiting_time import WaitingTime

DECADES = np.geomspace(1e-9, 1, 30)


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.add_subplot()
    # Some mistakes show only when the figure is laid out.
    figure.draw_without_rendering()


def test_a_line_shape_is_sorted_and_drawn_over_q():
    upper = steady(1, [1, -1, 0]).plot()
    pyplot.close(upper.figure)
    _, lower = upper.figure.axes
    assert_allclose(upper.lines[0].get_xydata(), [[-1, 1 / 7], [0, 1 / 3], [1, 1 / 7]])
    assert_allclose(lower.lines[0].get_ydata(), [2 / 49, -2 / 3, 2 / 49])
    assert (upper.get_ylabel(), lower.get_ylabel()) == ("intensity (1/s)", "Mandel Q")
    assert lower.get_xlabel() == "detuning (rad/s)"


def test_results_overlay_in_both_panels(ax):
    assert steady(2, [0, 1]).plot(steady(1, [0, 1]).plot(ax)) is ax
    assert [len(panel.lines) for panel in ax.figure.axes] == [2, 2]


@pytest.mark.parametrize(
    ("delays", "scale"),
    [
        (np.linspace(0, 10, 10_001), "linear"),
        (np.linspace(-0.7, 0.7, 1001), "linear"),
        (DECADES, "log"),
        (np.r_[DECADES, 0], "symlog"),
        (np.r_[-DECADES, 0, DECADES], "symlog"),
        (-DECADES, "symlog"),
        (np.zeros(2), "linear"),
    ],
)
def test_the_time_axis_suits_the_times_and_shows_them_all(ax, delays, scale):
    for kind, panel in (G2, ax), (WaitingTime, Figure().add_subplot()):
        kind(delays=delays, values=np.exp(-abs(delays))).plot(panel)
        assert panel.get_xscale() == scale
        assert panel.get_xlim()[0] <= delays.min() <= delays.max() <= panel.get_xlim()[1]


@pytest.mark.parametrize(
    ("detuning", "scale"),
    [(DECADES, "log"), (np.r_[DECADES, 3], "linear"), (np.r_[-DECADES, DECADES], "linear")],
)
def test_a_frequency_is_logarithmic_only_if_its_points_are_exactly_so(detuning, scale):
    assert steady(1, detuning).plot(Figure().add_subplot()).get_xscale() == scale


@pytest.mark.parametrize(
    ("frequencies", "scale"),
    [([1, 2, 5, 10, 50, 1000], "log"), (np.r_[0, DECADES, 3], "symlog"), (np.linspace(0, 9, 999), "linear")],
)
def test_a_noise_spectrum_is_logarithmic_where_it_spans_decades(ax, frequencies, scale):
    result = NoiseSpectrum(frequencies=np.array(frequencies), values=np.ones(len(frequencies)))
    assert result.plot(ax).get_xscale() == scale


@pytest.mark.parametrize("step", [1, -1], ids=["prediction_first", "measurement_first"])
def test_a_measured_q_meets_the_predicted_one(ax, step):
    for result in [poisson_moments([1, 2], 3), ps.Measurement("mandel_q", [1, 2], [0.1, 0.2])][::step]:
        assert result.plot(ax, label=type(result).__name__) is ax
    curves = {panel.get_ylabel(): len(panel.lines) for panel in ax.figure.axes}
    assert curves == ({"mean count": 1, "Mandel Q": 2} if step == 1 else {"Mandel Q": 2})


@pytest.mark.parametrize("text", ["_run", r"$\oops$", "5$ and 6$"])
def test_labels_and_names_stay_text(ax, text):
    line = steady(1, [0, 1])
    line.plot(ax, label=text)
    ps.Dataset(np.array([line]), **{text: [1]}).plot(ax)
    # This is what matplotlib draws, and whether as mathematics.
    drawn = [each._preprocess_math(each.get_text().lstrip("\u200b")) for each in ax.get_legend().get_texts()]
    assert drawn == [(text, False), (f"{text} = 1", False)]


def test_a_saturation_curve_in_microwatts(ax):
    ps.Measurement("saturation", [1e-6, 4e-6], [1e3, 2e3]).plot(ax, units="µW, kcps")
    assert ax.get_xlabel() == "laser power (uW)"
    assert_allclose(ax.lines[0].get_xydata(), [[1, 1], [4, 2]])


def test_a_few_lasers_give_a_curve_each(ax):
    poisson_moments(np.r_[0, DECADES], [2, 1]).plot(ax)
    assert [line.get_label() for line in ax.lines] == [f"Rabi frequency = {rabi} rad/s" for rabi in (1, 2)]
    assert [line.get_ydata()[-1] for line in ax.lines] == [1, 2]
    assert ax.get_yscale() == "log"


def test_a_block_of_times_is_one_axis(ax):
    poisson_moments([[4, 2], [1, 3]], 2).plot(ax)
    assert_array_equal(ax.lines[0].get_xydata(), [[1, 2], [2, 4], [3, 6], [4, 8]])


def test_a_map_keeps_a_narrow_line_at_its_place_and_height(ax):
    steady([[2], [1]], np.linspace(3e4, -1e4, 40_001)).plot(ax)
    cells, corners = ax.collections[0].get_array(), ax.collections[0].get_coordinates()
    assert_allclose(cells.max(axis=1)[[0, -1]], [1 / 3, 4 / 9])
    peak = cells[0].argmax()
    assert corners[0, peak, 0] <= 0 <= corners[0, peak + 1, 0]
    assert ax.get_ylabel() == "Rabi frequency (rad/s)"


def test_a_distribution_is_set_against_poisson(ax):
    binomial(2, 2).plot(ax)
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(drawn["emitter"], [0.25, 0.5, 0.25])
    assert_allclose(drawn["Poisson, mean 1"], np.array([1, 1, 0.5]) / np.e)


def test_a_cut_distribution_has_no_known_mean_to_compare(ax):
    binomial(2, 1).plot(ax)
    assert ax.get_legend_handles_labels()[1] == ["emitter (0.25 lies past n = 1)"]


def test_emission_lines_are_sticks(ax):
    EmissionLines(frequency=np.array([-1.0, 2]), intensity=np.array([3.0, 4]), mandel_q=np.zeros(2)).plot(ax)
    assert_array_equal(ax.collections[0].get_segments(), [[[-1, 0], [-1, 3]], [[2, 0], [2, 4]]])


@pytest.mark.parametrize(("detuning", "place"), [(np.float64(1.5), 1.5), (None, 0)])
def test_the_elastic_line_is_marked_at_the_laser(ax, detuning, place):
    frequencies = np.linspace(-3, 3)
    density = line_shape(1, frequencies)
    EmissionSpectrum(detuning=detuning, frequencies=frequencies, density=density, elastic=0.25).plot(ax)
    assert (ax.lines[1].get_xdata()[0], ax.lines[1].get_label()) == (place, "elastic light, 0.25 /s")


def test_complex_values_take_two_panels(ax):
    poisson_generating([0, 1], 1 + 1j).plot(ax)
    assert_allclose([panel.lines[0].get_ydata()[1] for panel in ax.figure.axes], [np.cos(1), np.sin(1)])


def test_three_fields_take_three_panels_and_overlay_in_each(ax):
    names = ("mean", "brightness", "g2", "indistinguishability")
    result = SourceQuality(rabi=np.array([1.0, 2]), **{name: np.full(2, at) for at, name in enumerate(names)})
    result.plot(result.plot(ax))
    assert [[line.get_ydata()[0] for line in panel.lines] for panel in ax.figure.axes] == [
        [1, 1],
        [2, 2],
        [3, 3],
    ]
    assert [panel.get_xlabel() for panel in ax.figure.axes] == ["", "", "Rabi frequency (rad/s)"]


def test_a_covariance_has_a_curve_for_each_pair(ax):
    two_colours([1, 2], 5).plot(ax)
    assert_array_equal([line.get_ydata() for line in ax.lines], [[2, 2], [5, 10], [3, 3]])


def test_a_covariance_map_shows_the_cross_term(ax):
    two_colours([[1], [2]], [5, 7]).plot(ax)
    assert set(ax.collections[0].get_array().flat) == {5, 7, 10, 14}


@pytest.mark.parametrize(
    ("result", "points"),
    [(steady(), 1), (steady(1, []), 0), (steady([[1], [2]], []), 0), (poisson_moments([], [1, 2]), 0)],
)
def test_single_points_and_empty_sweeps(ax, result, points):
    assert sum(len(line.get_xdata()) for line in result.plot(ax).lines) == points


def test_two_results_overlay_with_a_legend_in_laboratory_units(ax):
    detuning = 2e6 * np.pi * np.array([-1, 0, 3])
    steady(1, detuning).plot(ax, label="weak", units="MHz, kcps", c="red", lw=3)
    steady(2, detuning).plot(ax, label="strong", marker="s")
    upper, lower = ax.figure.axes
    assert [text.get_text() for text in upper.get_legend().get_texts()] == ["weak", "strong"]
    assert (upper.get_ylabel(), lower.get_xlabel()) == ("intensity (kcps)", "detuning (MHz)")
    assert_allclose([line.get_xdata() for line in lower.lines], [[-1, 0, 3]] * 2)
    assert_allclose([line.get_ydata()[1] for line in upper.lines], [1e-3 / 3, 4e-3 / 9])
    assert [(line.get_color(), line.get_linewidth()) for line in (upper.lines[0], lower.lines[0])] == [
        ("red", 3)
    ] * 2
    assert upper.lines[1].get_marker() == "s"


def test_an_overlay_in_other_units_is_refused_until_the_axes_are_cleared(ax):
    result = G2(delays=np.array([0, 2e-9]), values=np.ones(2))
    result.plot(result.plot(ax, units=["ns"]), units="nanosecond")
    with pytest.raises(ValueError, match="time is not in us"):
        result.plot(ax, units="µs")
    ax.clear()
    assert result.plot(ax, units="µs").get_xlabel() == "delay (us)"


def test_a_spectral_density_keeps_its_area_in_any_unit(ax):
    frequencies = np.linspace(0, 4e9, 5)
    spectrum = EmissionSpectrum(
        detuning=np.float64(2e9), frequencies=frequencies, density=np.ones(5), elastic=5e3
    )
    curve, elastic = spectrum.plot(ax, units="GHz, 1/ms").lines
    assert ax.get_ylabel() == "spectral density (1/ms/GHz)"
    assert_allclose(curve.get_ydata() * curve.get_xdata()[-1], 4e6)
    assert (elastic.get_xdata()[0], elastic.get_label()) == (pytest.approx(1 / np.pi), "elastic light, 5 /ms")


def test_a_map_takes_a_title_and_a_colour_map(ax):
    steady([[2], [1]], [0, 1, 2]).plot(ax, label="saturation", cmap="magma", vmax=2)
    assert (ax.get_title(), ax.collections[0].get_cmap().name, ax.collections[0].norm.vmax) == (
        "saturation",
        "magma",
        2,
    )


def test_a_label_leads_the_legend_of_each_curve(ax):
    poisson_moments([1, 2], [2, 1]).plot(ax, label="dot", units="rad/ms")
    assert [line.get_label() for line in ax.lines] == [
        f"dot, Rabi frequency = {rabi} rad/ms" for rabi in (0.001, 0.002)
    ]


def test_bad_input():
    axis = np.array([1.0, 2.0])
    with pytest.raises(ValueError, match=r"at most two axes.* 3 \(delay, detuning, rabi\)"):
        G2(rabi=axis[:, None], detuning=axis, delays=axis, values=np.ones((2, 2, 2))).plot()
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        steady().plot("left")
    with pytest.raises(TypeError, match="units must be names"):
        steady().plot(units=6.28e6)
    with pytest.raises(ValueError, match="wrong dimension"):
        steady().plot(units="s^2")
