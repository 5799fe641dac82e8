import csv

from crfs.actions import install_forms
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.schema import Form
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from tests.exchange.conftest import rows_in
from tests.helpers import enroll, save


def test_old_records_export_beside_the_new(committing, coordinator, hobit, tmp_path, browse):
    old = enroll(coordinator).subject
    new = enroll(coordinator).subject
    save(
        old,
        "baseline",
        "demographics",
        {"ethnicity": "hispanic", "marital_status": "single"},
        coordinator,
        submit=False,
    )
    amended = installed_forms().current("demographics").model_dump() | {"version": 3}
    amended["fields"] = [field for field in amended["fields"] if field["name"] != "marital_status"]
    amended["fields"].append({"name": "language", "label": "First language", "type": "text"})
    install_forms(forms=[Form.model_validate(amended)], by=WORKER)
    save(
        new,
        "baseline",
        "demographics",
        {"ethnicity": "declined", "language": "Français"},
        coordinator,
        submit=False,
    )

    pages = [
        browse("coordinator").get(f"/subjects/{subject}/forms/baseline/demographics/").text
        for subject in (old, new)
    ]
    assert [("Marital status" in page, "First language" in page) for page in pages] == [
        (True, False),
        (False, True),
    ]
    assert hobit("export", "--format", "csv", "--out", "out", env=committing).returncode == 0
    with (tmp_path / "out" / "demographics.csv").open(encoding="utf-8-sig") as file:
        rows = {
            row["_subject"]: [row[name] for name in ("_version", "ethnicity", "marital_status", "language")]
            for row in csv.DictReader(file)
        }
    assert rows == {
        old.study_id: ["2", "hispanic", "single", ""],
        new.study_id: ["3", "declined", "", "Français"],
    }
    assert "demographics,3,language,First language,text" in (tmp_path / "out" / "_dictionary.csv").read_text()
    assert AuditEntry.objects.filter(operation="export").count() == 1
    assert "is not empty" in hobit("export", "--format", "csv", "--out", "out", env=committing).stderr


def test_an_untouched_checkbox_is_missing_and_an_unticked_one_is_0(subject, coordinator, export):
    save(
        subject,
        "baseline",
        "demographics",
        {"race": ["asian"], "education_years:missing": "unknown"},
        coordinator,
        submit=False,
    )
    [row] = rows_in(export("csv") / "demographics.csv")
    assert (row["race.asian"], row["race.white"], row["education_years:missing"]) == ("1", "0", "unknown")
    assert {
        text for name, text in row.items() if name.startswith("other_roles") or name == "education_years"
    } == {""}


def test_instants_carry_their_offset_scores_are_worked_out_and_formulas_stay_text(
    subject, coordinator, export
):
    save(
        subject,
        "treatment",
        "treatment_end",
        {"treatment_end_notes": "=HYPERLINK(1)"},
        coordinator,
        submit=False,
    )
    folder = export("csv")
    [facts] = rows_in(folder / "eligibility.csv")
    assert (facts["admitted_at"][-6:], facts["gcs"]) == ("+00:00", "6")
    assert rows_in(folder / "treatment_end.csv")[0]["treatment_end_notes"] == "'=HYPERLINK(1)"


def test_a_group_has_a_table_of_its_own_without_removed_rows(subject, coordinator, export):
    typed = {
        "lung_checks.a": "1",
        "lung_checks.a.lung_peep": "5",
        "lung_checks.b": "1",
        "lung_checks.b.lung_peep": "8",
    }
    save(subject, "day1", "lungs", typed, coordinator, submit=False)
    save(subject, "day1", "lungs", typed | {"lung_checks.a": "0"}, coordinator, submit=False)
    assert [
        (row["_visit"], row["_row"], row["lung_peep"])
        for row in rows_in(export("csv") / "lungs.lung_checks.csv")
    ] == [("day1", "b", "8")]
