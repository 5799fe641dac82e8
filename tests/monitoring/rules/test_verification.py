import pytest

from crfs.definitions.values import data_keys
from monitoring.rules.verification import planned_forms, required_of
from tests.monitoring.rules.casebooks import casebook


def required(words, *, is_first_subject=False):
    """Of the form of the first word."""
    sheet = casebook(words).sheets_with(words.partition("=")[0])[0]
    return required_of(sheet, is_first_subject=is_first_subject)


@pytest.mark.parametrize(
    ("words", "keys", "why"),
    [
        ("consent_by=parent hipaa_authorization=separate", {"consent_by", "hipaa_authorization"}, "Consent and HIPAA authorization"),
        ("ae_term=Sepsis ae_seriousness=important", {"ae_term", "ae_seriousness"}, "Serious adverse event"),
        ("end_reason=died death_cause=other", {"end_reason", "death_cause"}, "Death"),
        ("discharge_status=dead icu_days=3", {"discharge_status", "icu_days"}, "Death"),
        ("discharge_status=alive icu_days=3", {"discharge_status"}, "Key fields"),
        ("lung_peep=5 lung_pao2=90", {"lung_checks.r1.lung_peep"}, "Key fields"),
    ],
)  # fmt: skip
def test_the_plan_names_the_stored_keys_to_verify_and_why(words, keys, why):
    found = required(words)
    assert (found.keys, found.why) == (keys, why)


@pytest.mark.parametrize("words", ["ae_term=Rash ae_seriousness=none", "ethnicity=hispanic", "icu_days=3"])
def test_the_rest_is_verified_only_for_a_sites_first_subject(words):
    assert required(words) is None
    assert len(required(words, is_first_subject=True).keys) == len(words.split())


def test_the_planned_forms_are_those_with_something_to_verify():
    assert {"consent", "adverse_event", "gose"} <= planned_forms()
    assert "demographics" not in planned_forms()


def test_row_markers_and_removed_rows_are_not_data_points():
    values = {
        "any": "1",
        "drugs.r1": True,
        "drugs.r1.name": "A",
        "drugs.r2": False,
        "drugs.r2.name": "B",
        "hours.t1.icp": "9",
    }
    assert data_keys(values) == {"any", "drugs.r1.name", "hours.t1.icp"}
