from dataclasses import replace
from functools import cache

import pytest
from django.conf import settings as django_settings

from crfs.definitions.folder import read_folder
from monitoring.rules.definition import current_monitoring, study_mistakes


@cache
def shipped():
    return read_folder(django_settings.HOBIT_STUDY)


def check(field="age", holds="true", message="Please check.", more=""):
    return f'[[checks]]\nname = "c"\nfield = "{field}"\nholds = "{holds}"\nmessage = "{message}"\n{more}\n'


def search(field, where, name="s"):
    return f'[[searches]]\nname = "{name}"\nfield = "{field}"\nwhere = "{where}"\n'


def table(header, **keys):
    return "\n".join([f"[[{header}]]", *(f'{key} = "{value}"' for key, value in keys.items())])


def consent(**changes):
    keys = {"taker_field": "consent_taker", "version_field": "consent_version", "date_field": "consented_at"}
    return table("deviations.consents", **keys | changes)


def care(**changes):
    keys = {"kind": "k", "label": "L", "field": "monitors_any", "missed_when": "true", "day": "1"}
    return table("deviations.care", **keys | {"description": "D"} | changes)


def comparison(**changes):
    return table("comparisons", **{"site_field": "ct_sah", "central_field": "central_sah"} | changes)


@pytest.fixture
def mistakes(tmp_path):
    def of(text):
        (tmp_path / "monitoring.toml").write_text(text)
        return [str(mistake) for mistake in study_mistakes(replace(shipped(), path=tmp_path))]

    return of


def test_the_shipped_rules_have_no_mistakes():
    assert list(study_mistakes(shipped())) == []
    assert len(current_monitoring().checks) >= 30


def test_a_study_without_the_file_has_no_checks_and_an_empty_plan(tmp_path, settings):
    assert list(study_mistakes(replace(shipped(), path=tmp_path))) == []
    settings.HOBIT_STUDY = tmp_path
    monitoring = current_monitoring()
    assert (monitoring.checks, monitoring.verification.plan, monitoring.verification.target) == ([], [], 0.4)


MISTAKES = [
    ("[checks", "not valid TOML"),
    ("[verification]\ntarget = 40", "verification.target: should be less than or equal to 1"),
    (check(more="blocking = true"), "checks[c].blocking: unknown key"),
    (check() + check(), "checks[c].name: this name is used twice"),
    (check("aeg"), "checks[c].field: there is no field named 'aeg'"),
    (check("gcs"), "checks[c].field: is calculated"),
    (check(more='visits = ["day1"]'), "checks[c].visits: the form 'eligibility' is not at"),
    (check(holds="[age] >"), "checks[c].holds: "),
    (check(holds="[sex] = 'm'"), "checks[c].holds: [sex]: there is no choice named 'm'"),
    (check(holds="[vital_pulse] > 0"), "checks[c].holds: [vital_pulse]: this field is at several visits"),
    (check(holds="[frozen][weight] > 0"), "checks[c].holds: [frozen][weight]: there is no frozen field"),
    (check(holds="[day1][died_on] = ''"), "checks[c].holds: [day1][died_on]: this takes neither"),
    (check(holds="[arm_number] = 1"), "checks[c].holds: [arm_number]: this reveals the arm"),
    (check(holds="count([ae_term]) = 0"), "checks[c].holds: [ae_term]: this reveals the arm"),
    (check(holds="[s]") + search("procedure", "true"), "checks[c].holds: [s]: this reveals the arm"),
    (check(holds="[s]") + search("monitor_kind", "[arm_pressure] > 0"), "checks[c].holds: [s]: this reveals the arm"),
    (check(message="Check the Dives."), "checks[c].message: 'Dives' hints at the arm"),
    (check(message="Was it 2.5ATA?"), "checks[c].message: 'ATA' hints at the arm"),
    (search("age", "[s]"), "searches[s].where: [s]: there is no field named 's'"),
    (search("aeg", "true"), "searches[s].field: there is no field"),
    (search("age", "true", name="died_on"), "searches[died_on].name: a field or a built-in value"),
    ('[[deviations.reported]]\nform = "deviation"\nkind_field = "deviation_kind"\ndate_field = "deviation_cause"', "deviations.reported[1].date_field: 'deviation_cause' should be of the type date"),
    ('[[deviations.session_rules]]\nkind = "k"\nlabel = "K"\nchecks = ["cuf"]', "deviations.session_rules[1].checks: there is no session check named 'cuf'; did you mean 'cuff'?"),
    ('[[deviations.visits]]\nvisit = "logs"\ndate_field = "gose_date"', "deviations.visits[1].visit: there is no visit with a window"),
    ('[[deviations.visits]]\nvisit = "day30"\ndate_field = "gose_date"', "deviations.visits[1].date_field: should be a field of"),
    ('[[deviations.visits]]\nvisit = "month3"\ndate_field = "gose_date"\nmissed_when = "[procedures_any]"', "deviations.visits[1].missed_when: [procedures_any]: some who see"),
    ('[[verification.plan]]\nform = "concent"\nwhy = "W"', "verification.plan[1].form: there is no form named 'concent'"),
    ('[[verification.plan]]\nform = "eligibility"\nfields = ["gcs"]\nwhy = "W"', "verification.plan[1].fields: 'gcs' is calculated"),
    ('[[verification.plan]]\nform = "ct"\nwhen = "[procedures_any]"\nwhy = "W"', "verification.plan[1].when: [procedures_any]: some who see"),
    (check(more='required_if = "true"'), "checks[c].holds: give either this or required_if"),
    (check(holds="", more='required_if = "[arm_number] = 1"'), "checks[c].required_if: [arm_number]: this reveals"),
    (consent(version_field="consent_verson"), "deviations.consents[1].version_field: there is no field"),
    (consent(taker_field="consent_taken_by"), "deviations.consents[1].taker_field: 'consent_taken_by' should be of the type text"),
    (consent(date_field="discharge_date"), "deviations.consents[1].date_field: should be a field of the form 'consent'"),
    (consent(date_field="age"), "deviations.consents[1].date_field: 'age' should be of the type date"),
    (care(field="medications_any"), "deviations.care[1].field: the form 'medications' reveals the arm"),
    (care(missed_when="[arm_number] > 1"), "deviations.care[1].missed_when: [arm_number]: this reveals the arm"),
    (care(day="count([drug_name])"), "deviations.care[1].day: [drug_name]: this reveals the arm"),
    (care(day="1 +"), "deviations.care[1].day: "),
    (care(label="None before a dive"), "deviations.care[1].label: 'dive' hints at the arm"),
    (comparison(site_field="ct_shift"), "comparisons[1].site_field: 'ct_shift' should have the type, codes and units"),
    (comparison(site_field="procedures_any"), "comparisons[1].site_field: 'procedures_any' should be on a form"),
    (comparison(central_field="ct_epidural"), "comparisons[1].central_field: should be a field of the reader's form"),
    (comparison(screening_field="ct_epidural"), "comparisons[1].screening_field: should be a field of the screening form"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "expected"), MISTAKES, ids=[expected for _, expected in MISTAKES])
def test_a_mistake_is_named_by_file_and_key(mistakes, text, expected):
    (mistake,) = mistakes(text)
    assert mistake.startswith(f"monitoring.toml: {expected}")


def test_a_form_that_reveals_the_arm_may_be_asked_about_it(mistakes):
    assert mistakes(check("procedure", "[arm_pressure] > 0", "No dives in the control arm.")) == []


def test_a_revealing_word_inside_another_is_harmless(mistakes):
    assert mistakes(check(message="The data diverge.")) == []
