"""The figures put each mark where its value is, keep their texts apart, and use colors that differ."""

from datetime import UTC, datetime, timedelta
from itertools import combinations, pairwise

import numpy as np
import pytest

from hobit.documents.lettering import shorten, width_of, wrap
from reports.documents.figures import general, palette, trial
from reports.documents.figures.dates import date_ticks
from reports.documents.figures.ranking import ranked_differences
from tests.reports.layout import extent, misplaced

START = datetime(2025, 1, 6, tzinfo=UTC)
LONG = "A label that is a great deal longer than any figure has room for, " * 3
# What is left for a drawing on a page that is turned sideways, under a heading and above a caption.
SIDEWAYS_HEIGHT = 400
DESIGN = {
    "early_success_from": 100,
    "early_success_p_better": 0.935,
    "futility_from": 53,
    "futility_p_better": 0.5,
}

# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
EYES = {
    "usual": np.eye(3),
    "protanopia": [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    "deuteranopia": [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.01182, 0.04294, 0.968881]],
    "tritanopia": [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.3039]],
}  # fmt: skip
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def xyz(color, eye="usual"):
    rgb = np.array(list(bytes.fromhex(color[1:]))) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    return TO_XYZ @ np.clip(EYES[eye] @ linear, 0, 1) / TO_XYZ.sum(axis=1)


def lab(color, eye="usual"):
    shares = xyz(color, eye)
    x, y, z = np.where(shares > 0.008856, np.cbrt(shares), 7.787 * shares + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("eye", EYES)
def test_any_two_categories_differ_to_every_eye(eye):
    colors = [lab(color, eye) for color in palette.unordered(8)]

    assert min(np.linalg.norm(one - other) for one, other in combinations(colors, 2)) > 20


def test_in_gray_all_categories_differ_and_neighbors_differ_widely():
    grays = [lab(color)[0] for color in palette.unordered(9)]

    assert min(np.diff(sorted(grays[:8]))) > 9
    assert min(abs(one - other) for one, other in pairwise(grays)) > 20


@pytest.mark.parametrize("eye", EYES)
def test_an_ordered_scale_grows_lighter_to_every_eye(eye):
    assert min(np.diff([lab(color, eye)[0] for color in palette.ordered(8)])) > 8


def test_a_number_can_be_read_on_any_color():
    for color in palette.unordered(8) + palette.ordered(8):
        darker, lighter = sorted([xyz(color)[1], xyz(palette.text_color_on(color))[1]])

        assert (lighter + 0.05) / (darker + 0.05) > 4.4, color


def middle_of(drawing, text, which=0):
    left, top, right, bottom = extent([label for label in drawing.labels if label.text == text][which])
    return (left + right) / 2, (top + bottom) / 2


def centers(drawing, fill):
    return [np.mean(shape.points, axis=0) for shape in drawing.shapes if shape.fill == fill]


def test_the_ranking_puts_each_mark_at_its_value_in_the_order_given():
    rows = [("Seizure", 40, 10, (30, 20, 40)), ("Fever", 10, 30, (-20, -40, 0))]

    [drawing] = ranked_differences(rows, "All active", "Control")

    def x(tick, panel=0):
        return middle_of(drawing, tick, panel)[0]

    first = middle_of(drawing, "Seizure")[1]
    second = middle_of(drawing, "Fever")[1]
    assert first < second
    *dots, first_difference, second_difference = centers(drawing, palette.INK)[:4]
    diamonds = centers(drawing, palette.WHITE)[:2]
    assert np.allclose(dots, [(x("40"), first), (x("10"), second)], atol=0.5)
    assert np.allclose(diamonds, [(x("10"), first), (x("30"), second)], atol=0.5)
    assert np.allclose(first_difference, ((x("20", -1) + x("40", -1)) / 2, first), atol=0.5)
    assert np.allclose(second_difference, (x("−20"), second), atol=0.5)
    lines = [np.array(shape.points) for shape in drawing.shapes if len(shape.points) == 2]
    assert any(np.allclose(line, [(x("−40"), second), (x("0", -1), second)], atol=0.5) for line in lines)
    [zero] = [shape for shape in drawing.shapes if shape.stroke == palette.BLACK and not shape.fill]
    assert [point[0] for point in zero.points] == pytest.approx([x("0", -1)] * 2)


def test_a_stacked_bar_gives_each_segment_its_share_and_its_legends_color():
    [drawing] = general.stacked(["A", "Nobody"], {"Given": [1, 0], "Late": [0, 0], "Skipped": [4, 0]})

    given, skipped, *keys = [shape for shape in drawing.shapes if shape.fill]
    ends = [given.points[0][0], given.points[1][0], skipped.points[1][0]]
    assert ends == pytest.approx([middle_of(drawing, tick)[0] for tick in ("0%", "20%", "100%")])
    assert [given.fill, skipped.fill] == [keys[0].fill, keys[2].fill]


def test_a_survival_curve_steps_down_on_the_day_of_death():
    alive = np.array([100.0] * 30 + [40.0] * 31)

    [drawing] = trial.survival({"All": trial.Curve(alive, alive, alive)}, {"All": {0: 5, 30: 5, 60: 2}}, None)

    [curve] = [shape for shape in drawing.shapes if shape.stroke == palette.INK]
    day = middle_of(drawing, "30")[0]
    step = [(day, middle_of(drawing, "100")[1]), (day, middle_of(drawing, "40")[1])]
    assert np.allclose(curve.points[1:3], step, atol=0.5)


def awkward_pictures():
    sites = [f"Site {number}" for number in range(69)] + [LONG]
    arms = [f"Arm {number}" for number in range(26)]
    nobody = trial.Curve(np.array([]), np.array([]), np.array([]))
    at_risk = {0: 2000, 30: 1900, 91: 1800, 182: 1700}
    yield general.bars(sites, [0] * 70, "Patients", wholes=range(0, 70_000, 1000))
    yield general.bars(["None"], [0], "Patients")
    yield general.intervals({LONG: [None] * 70, "Tiny": [(0.001, 0, 0.002)] * 70}, sites, LONG)
    yield general.intervals({"Same": [(5, 5, 5)]}, ["A"], "", limits=(None, None))
    yield general.stacked(sites, {arm: [1] * 70 for arm in arms})
    yield general.histograms({"One": [3], LONG: [0.5, 1e4], "Few": [3, 4], "Fourth": [-1, 1]}, "Subjects")
    yield ranked_differences([(LONG, 0, 0, (0, -99, 99))] * 25, LONG, "Control")
    yield trial.accrual([(START, 0), (START, 1)], [(START, 0), (START, 0)], [], 2.2)
    yield trial.flow(
        "Screened: 1", "Failed: 0\nUndecided: 0", "Randomized: 1", [f"{arm}\nn=0" for arm in arms]
    )
    yield trial.survival(dict.fromkeys([*arms, LONG], nobody), dict.fromkeys([*arms, LONG], at_risk), nobody)
    yield trial.boundaries([trial.InterimPoint(53, 0.01, LONG), trial.InterimPoint(200, 1, "B")], DESIGN, 200)
    yield trial.dose_response([trial.DosePoint(LONG, dose, (50, 0, 100), None) for dose in (0, 5, 5, 9)])


def test_every_figure_of_awkward_data_fits_a_page_and_keeps_its_texts_apart():
    for picture in awkward_pictures():
        assert picture
        for drawing in picture:
            assert misplaced(drawing) == []
            assert drawing.height <= SIDEWAYS_HEIGHT


@pytest.mark.parametrize(
    ("days", "labels"),
    [
        (2, ["6 Jan 2025", "7 Jan 2025", "8 Jan 2025"]),
        (100, ["Feb 2025", "Mar 2025", "Apr 2025"]),
        (1000, ["Jul 2025", "Jan 2026", "Jul 2026", "Jan 2027", "Jul 2027"]),
    ],
)
def test_an_axis_of_dates_has_round_ticks(days, labels):
    assert list(date_ticks(START, START + timedelta(days=days)).values()) == labels


def test_text_is_measured_wrapped_and_shortened():
    # A digit of Liberation Sans is 0.556 of its size.
    assert width_of("2345") == pytest.approx(4 * 0.556 * 8, abs=0.05)
    assert wrap("22 33 44\n5555555555", 23) == ["22 33", "44", "55555", "55555"]
    assert shorten("2345678", 23) == "234…"


def test_crowded_interims_keep_their_names_apart_and_the_latest_keeps_its_own():
    path = [trial.InterimPoint(50 + 15 * number, 0.8, f"Long name {number}") for number in range(10)]

    [drawing] = trial.boundaries(path, DESIGN, 2000)

    assert misplaced(drawing) == []
    assert "Long name 9" in [label.text for label in drawing.labels]
