import pytest

from crfs.actions import install_forms
from crfs.definitions.folder import read_folder
from crfs.models import FormVersion
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.trial.actions import install_study
from hobit.trial.models import StudyVersion
from hobit.trial.study.files import InvalidStudy

STUDY = "study.toml"
FACTS = "forms/eligibility.toml"
RISK = "forms/baseline_risk.toml"


def replace(folder, file, old, new):
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))


def mistakes_in(folder):
    with pytest.raises(InvalidStudy) as invalid:
        read_folder(folder)
    return [str(mistake) for mistake in invalid.value.mistakes]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (STUDY, "max_subjects = 200", 'max_subjects = "200"', "trial.max_subjects: should be a valid integer"),
        (STUDY, "max_subjects = 200", "max_subject = 200", "trial.max_subject: unknown key"),
        (STUDY, "max_subjects = 200", "max_subjects = 50", "arms.burn_in: 53 subjects is more"),
        (STUDY, "max_subjects = 200", "max_subjects = ", "not valid TOML: Invalid value (at line 8"),
        (STUDY, "dose = 4.16", "dose = 2.0", "arms[2.0 ATA].dose: should be above"),
        (STUDY, "dose = 4.16", "dose = nan", "arms[2.0 ATA].dose: should be a finite"),
        (STUDY, "control_share = 0.2", "control_share = 20", "randomization.control_share: should be less than 1"),
        (STUDY, '["age", "gcs"]', '["age", "sex"]', "randomization.covariates: 'sex' should be of the type"),
        (STUDY, '["vital_status"]', '["vital_stats"]', "visits[day30].forms: there is no form named 'vital_stats'; did"),
        (STUDY, "[age] >= 16", "[aeg] >= 16", "screening.criteria[age].met_when: [aeg]: there is no field"),
        (STUDY, "[age] >= 16", "[age] >= >= 16", "screening.criteria[age].met_when: "),
        (STUDY, "= 'blunt'", "= 'Blunt'", "screening.criteria[blunt].met_when: [mechanism]: there is no choice"),
        (STUDY, "[age] >= 16 and [age] <= 65", "[age]", "screening.criteria[age].met_when: should give true or false"),
        (STUDY, "[age] >= 16", "[education_years] >= 16", "screening.criteria[age].met_when: [education_years]: only the screening"),
        (STUDY, '"dateadd([admitted_at], if([major_surgery] = \'1\', 12, 6), \'h\')"', '"[age]"', "screening.treatment_deadline: should give a date"),
        (STUDY, 'visit = "month6"', 'visit = "month3"', "outcome.responses: should each have a later visit"),
        (STUDY, 'name = "month1"', 'name = "arm"', "outcome.responses[arm].name: the subject table has"),
        ("forms/gose.toml", 'owner = "assessor"', "", "owner: should be 'assessor'"),
        (STUDY, "up_to = 0.41", "up_to = 0.1", "outcome.impact_bands: the limits should rise"),
        (STUDY, 'visit = "day30"', 'visit = "day31"', "outcome.responses[month1].visit: there is no visit"),
        (FACTS, 'type = "integer"', 'type = "int"', "fields[age].type: should be 'text', "),
        (FACTS, "limits = [0, 120]", "limits = [120, 0]", "fields[age].limits: the lower end"),
        (FACTS, '"male, Male"', '"female, Male"', "fields[sex].choices: the code 'female' is used twice"),
        (FACTS, '"male, Male"', '"Male"', "fields[sex].choices: 'Male' should be a code, a comma and a label"),
        ("forms/gose.toml", '"1, Able", "0, Unable"', '"1, Able", "2, Unable"', "fields[gose_conscious].choices: a yesno has the codes 0 and 1"),
        ("forms/gose.toml", '"1, Able", "0, Unable"', '"1, Able", "0, able"', "fields[gose_conscious].choices: the two labels should differ"),
        ("forms/gose.toml", '"1, Able", "0, Unable"', '"1, No", "0, Yes"', "fields[gose_conscious].choices: a label should say what it means"),
        (FACTS, "{ paralysis =", "{ paralysed =", "fields[gcs_drugs].awaits: there is no choice named 'paralysed'"),
        (RISK, 'name = "risk_pupils"', 'name = "risk_pupils"\nawaits = { 0 = "Light" }', "fields[risk_pupils].awaits: 'risk_pupils' should be a field of the form 'eligibility'"),
        (FACTS, 'name = "eligibility"', 'name = "screening"', "name: should match the file's name"),
        (FACTS, '"[inr] > 1.4"', '"[inr_corrected] > 1.4"', "fields[inr_corrected]: depends on itself"),
        (FACTS, '"[inr] > 1.4"', '"now() > [injured_at]"', "fields[inr_corrected].show_if: only a check may use"),
        (FACTS, 'field = "admitted_at"', 'field = "admitted"', "checks[admitted_after_injury].field: there is no"),
        (RISK, '>= [injured_at]"', '>= [gose_date]"', "checks[assessed_after_injury].holds: [gose_date]: this field"),
        (RISK, '>= [injured_at]"', '>= [month3][gose_date]"', "checks[assessed_after_injury].holds: [month3][gose_date]: some who"),
        ("forms/gose.toml", 'owner = "assessor"', 'owner = "assessor"\nreveals_arm = true', "reveals_arm: the assessor is"),
    ],
)  # fmt: skip
def test_a_mistake_is_named_by_its_file_and_key(study_folder, file, old, new, expected):
    replace(study_folder, file, old, new)
    assert any(mistake.startswith(f"{file}: {expected}") for mistake in mistakes_in(study_folder))


def test_the_command_lists_the_mistakes_of_all_files_and_fails(study_folder, hobit):
    assert hobit("check_study", study_folder).stdout.startswith("HOBIT is valid")
    replace(study_folder, STUDY, "dose = 0", "dose = -1")
    replace(study_folder, RISK, "version = 2", "version = 0")
    result = hobit("check_study", study_folder)
    assert (result.returncode, result.stdout) == (1, "")
    assert [line.split(": ")[:2] for line in result.stderr.splitlines()[1:]] == [
        [f"  {STUDY}", "arms[Control].dose"],
        [f"  {RISK}", "version"],
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(study_folder, encoding):
    western = (study_folder / STUDY).read_text().replace("₂", "2")
    (study_folder / STUDY).write_text(western)
    clean = read_folder(study_folder)
    file = study_folder / STUDY
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_folder(study_folder) == clean


@pytest.mark.parametrize(
    ("content", "cause"), [("a = " + "[" * 100_000, "nested too deeply"), ("#" * 5_000_001, "larger than the limit")],
    ids=["deep", "large"],
)  # fmt: skip
def test_a_file_past_the_limits_is_refused(study_folder, content, cause):
    (study_folder / STUDY).write_text(content)
    assert cause in mistakes_in(study_folder)[0]


def test_installing_the_same_study_again_stores_nothing(study_folder, database):
    found = read_folder(study_folder)
    versions = FormVersion.objects.count()
    install_study(study=found.study, by=WORKER)
    install_forms(forms=found.forms.values(), by=WORKER)
    assert (StudyVersion.objects.count(), FormVersion.objects.count()) == (1, versions)


def test_a_changed_form_needs_a_new_version_number(study_folder, database):
    replace(study_folder, RISK, "places = 3", "places = 2")
    with pytest.raises(Refused, match=f"{RISK}: version: .* set version = 3"):
        install_forms(forms=read_folder(study_folder).forms.values(), by=WORKER)


def test_the_arms_cannot_change_under_a_running_trial(study_folder, subject):
    replace(study_folder, STUDY, 'name = "NBH"', 'name = "Other"')
    with pytest.raises(Refused, match="arms"):
        install_study(study=read_folder(study_folder).study, by=WORKER)
