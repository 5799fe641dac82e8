"""Which sites the Care page marks as above the others."""

import pytest

from monitoring.guidelines.outliers import outlying_sites
from monitoring.guidelines.selectors import GoalDay

USUAL = [0, 1, 0, 2, 1] * 8


def days_at(site_id, departing_days_by_subject):
    """Each subject has five days with data."""
    return [
        GoalDay(site_id, "glucose", 100 * site_id + subject, f"day{day}", day < departing)
        for subject, departing in enumerate(departing_days_by_subject)
        for day in range(5)
    ]


@pytest.mark.parametrize(
    ("own", "others", "marked"),
    [
        pytest.param([4, 4, 5, 3, 4], USUAL, {1}, id="clearly above"),
        pytest.param([5, 5, 5, 5], USUAL, set(), id="too few subjects"),
        pytest.param([5, 5, 0, 0, 0], [0] * 40, set(), id="ten days of only two subjects"),
        pytest.param([2, 2, 1, 3, 1], USUAL, set(), id="within chance"),
        pytest.param([1, 0] * 20, [0] * 40, set(), id="certain but slight"),
        pytest.param([5] * 20, [0] * 4, set(), id="too few to compare with"),
        pytest.param([5] * 5, [5] * 5, set(), id="all alike"),
    ],
)
def test_a_site_is_marked_only_if_its_subjects_are_clearly_above_the_rest(own, others, marked):
    assert outlying_sites(days_at(1, own) + days_at(2, others)) == marked


def test_the_page_marks_the_site_even_when_filtered_to_it(browse, site, monkeypatch):
    days = days_at(site.pk, [4, 4, 5, 3, 4]) + days_at(site.pk + 1, USUAL)

    def days_of(sites, goals):
        return [day for day in days if day.site_id in [chosen.pk for chosen in sites]]

    monkeypatch.setattr("monitoring.guidelines.views.goal_days", days_of)
    client = browse("principal_investigator")
    for number, marks in (("", 1), ("1", 1), ("2", 0)):
        assert client.get("/care/", {"site": number}).text.count("Above the others") == marks
    assert "A site is marked" not in browse("coordinator").get("/care/").text
