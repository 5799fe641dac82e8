"""A file that was written for an earlier wording of a form still imports, and means what it meant."""

import csv
import io
import shutil
from collections import Counter
from types import SimpleNamespace

import pytest

from crfs.actions import install_forms
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.definitions.folder import read_folder
from crfs.definitions.schema import Form
from crfs.models import Record
from exchange.imports.actions import apply_import, preview_import
from exchange.imports.cells import CellReader
from exchange.imports.layout import read_layouts
from exchange.labels.versions import history_of
from hobit.audit.actions import WORKER
from hobit.config.environment import SHIPPED_STUDIES
from hobit.tables import TableError
from hobit.trial.study import load_study
from hobit.trial.study.files import InvalidStudy, load_file
from operations.editions.shipped import released_editions
from tests.helpers import save

every_edition = pytest.mark.parametrize(
    "edition", released_editions(), ids=lambda path: f"{path.parent.name}-{path.name}"
)
AWAKE = {"gose_respondent": "both", "gose_alive": "1", "gose_conscious": "1", "gose_home": "0"}
OLD_SHOPPING = "Is the subject unable to shop without help?"
NEW_SHOPPING = "3a. Is the subject able to shop without help?"


def as_csv(*rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def history(*versions):
    """The history of a form of which just these versions are installed."""
    stored = [SimpleNamespace(pk=key, definition=form.model_dump()) for key, form in enumerate(versions)]
    return history_of(Catalog(stored, ""), versions[0].name)


def read(form_history, cells):
    """The inputs that one row gives, by field name."""
    data = as_csv(["subject", *cells], ["HB-1", *cells.values()])
    [layout] = read_layouts(data, "old.csv", form_history)
    assert layout.skipped == []
    reader = CellReader(layout)
    return {source.field.name: reader.inputs(layout.table.rows[0], source) for source in layout.sources}


def shipped(name, study="hobit"):
    return load_file(SHIPPED_STUDIES / study, f"forms/{name}.toml", Form)


def form_pairs(edition):
    for path in sorted(edition.glob("forms/*.toml")):
        yield load_file(edition, f"forms/{path.name}", Form), shipped(path.stem, edition.name)


def headings_of(form):
    """Each typed field's label, or its name where the form gave several fields that label."""
    uses = Counter(field.label.casefold() for field in form.fields)
    typed = [field for field in form.fields if not field.calculation]
    return {field.name: field.label if uses[field.label.casefold()] == 1 else field.name for field in typed}


def assert_is_read_by_its_labels(form, form_history):
    """Reads a file with every field and every choice of the form, and returns how many choices those were."""
    choices_read = 0
    headings = headings_of(form)
    for group in {field.group for field in form.fields if field.name in headings}:
        fields = [field for field in form.fields if field.name in headings and field.group == group]
        # Row n gives each field its nth choice, so that the rows use every label.
        depth = max(len(field.options) for field in fields) or 1
        columns = [list(field.options.values()) + [""] * depth for field in fields]
        rows = [["HB-1", *(column[number] for column in columns)] for number in range(depth)]
        data = as_csv(["subject", *(headings[field.name] for field in fields)], *rows)
        [layout] = read_layouts(data, "old.csv", form_history)
        assert [source.field.name for source in layout.sources] == [field.name for field in fields]
        reader = CellReader(layout)
        for field, source in zip(fields, layout.sources, strict=True):
            for code, row in zip(field.options, layout.table.rows, strict=False):
                assert reader.inputs(row, source) == {"": code}, (field.name, code)
                choices_read += 1
    return choices_read


@every_edition
@pytest.mark.parametrize("was_installed", [False, True])
def test_every_released_and_current_heading_and_choice_gives_its_own_code(edition, was_installed, settings):
    settings.HOBIT_STUDY = SHIPPED_STUDIES / edition.name
    choices_read = 0
    for released, current in form_pairs(edition):
        form_history = history(released, current) if was_installed else history(current)
        choices_read += assert_is_read_by_its_labels(released, form_history)
        assert_is_read_by_its_labels(current, form_history)
    assert choices_read > 60


@every_edition
def test_released_visits_and_plain_date_columns_keep_their_meaning(edition):
    labels = {visit.name: visit.label for visit in load_study(SHIPPED_STUDIES / edition.name).visits}
    assert all(labels[visit.name] == visit.label for visit in load_study(edition).visits)
    for released, current in form_pairs(edition):
        for group in {field.group for field in released.fields}:
            fields = [field for field in released.fields if field.group == group and not field.calculation]
            dates = [field.name for field in fields if "date" in field.type]
            others = [field.name for field in fields if field.name not in dates]
            if len(dates) == 1 and others:
                inputs = read(history(current), {others[0]: "", "Date": "2025-05-13"})
                assert inputs[dates[0]] == {"": "2025-05-13"}


def test_former_labels_serve_with_units_and_in_lists():
    labs = history(shipped("labs"))
    expected = {"lab_haemoglobin": {"": "120", ":unit": "g/L"}}
    assert read(labs, {"Haemoglobin (g/L)": "120"}) == expected
    assert read(labs, {"Haemoglobin": "120", "Haemoglobin unit": "g/L"}) == expected
    [inputs] = read(history(shipped("lungs")), {"Findings": "Oedema or diffuse opacities; Effusion"}).values()
    assert inputs == {"": ["oedema", "effusion"]}


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        ({OLD_SHOPPING: "Yes"}, "1"),
        ({OLD_SHOPPING: "n"}, "0"),
        ({OLD_SHOPPING: "Able"}, "0"),
        ({OLD_SHOPPING: "Yes", "4a. Is the subject able to travel locally without help?": "Able"}, "1"),
        ({"gose_shopping": "Yes", "How limited?": ""}, "1"),
    ],
)
def test_yes_answers_the_former_question_when_the_headings_say_so(cells, code):
    assert read(history(shipped("gose")), cells)["gose_shopping"] == {"": code}


@pytest.mark.parametrize(
    "cells",
    [
        {NEW_SHOPPING: "Yes"},
        {NEW_SHOPPING: "Yes", "How limited?": ""},
        {"gose_shopping": "Yes"},
        {"gose_shopping": "Yes", "Date of interview": ""},
        {"gose_shopping": "Yes", "How limited?": "", "7b. How often are they disrupted?": ""},
        {"gose_work_before": "No"},
    ],
)
def test_yes_is_refused_where_it_could_answer_the_reversed_question(cells):
    with pytest.raises(TableError, match="reworded"):
        read(history(shipped("gose")), cells)


def test_yes_serves_under_a_name_where_the_study_says_that_it_still_fits():
    inputs = read(history(shipped("gose")), {"gose_home": "Yes", "gose_home_extent": "No"})
    assert inputs == {"gose_home": {"": "1"}, "gose_home_extent": {"": "constant"}}


def own_form(version, *fields, name="own"):
    defined = [
        {"name": field_name, "label": label, "type": "choice", "choices": choices}
        for field_name, label, choices in fields
    ]
    return Form.model_validate({"name": name, "title": "Own", "version": version, "fields": defined})


def test_a_trials_own_amendments_keep_their_former_labels():
    first = own_form(1, ("hue", "Colour", ["g, Grey", "r, Red"]))
    second = own_form(2, ("hue", "Color", ["g, Gray", "r, Red"]))
    assert read(history(first, second), {"Colour": "Grey"}) == {"hue": {"": "g"}}


def test_a_label_that_has_moved_is_refused():
    first = own_form(1, ("left", "Pupil", ["a, Yes", "b, No"]), ("eye", "Closed?", ["a, Yes", "b, No"]))
    second = own_form(
        2,
        ("left", "Left pupil", ["a, Yes", "b, No"]),
        ("right", "Pupil", ["a, Yes", "b, No"]),
        ("eye", "Open?", ["a, No", "b, Yes"]),
    )
    with pytest.raises(TableError, match="label of left and of right"):
        read(history(first, second), {"Pupil": "Yes"})
    for heading in ("Closed?", "eye"):
        with pytest.raises(TableError, match="reworded"):
            read(history(first, second), {heading: "Yes"})
    assert read(history(first, second), {"Open?": "Yes"}) == {"eye": {"": "b"}}


def test_a_form_that_only_shares_a_shipped_name_gets_no_released_labels():
    form = own_form(1, ("gose_shopping", "Shops?", ["1, Alone", "0, With help"]), name="gose")
    with pytest.raises(TableError, match="No column is a field"):
        read(history(form), {OLD_SHOPPING: "Yes"})


def preview(subject, user, cells):
    data = as_csv(["subject", *AWAKE, *cells], [subject.study_id, *AWAKE.values(), *cells.values()])
    return preview_import(
        data=data, file_name="old.csv", form="gose", visit="month3", submit=False, by=user("assessor")
    )


def test_an_old_interview_is_saved_with_its_meaning(subject, user):
    planned = preview(subject, user, {OLD_SHOPPING: "Yes", "gose_shopping_before": "No"}).ready
    apply_import(planned=planned, reason="From the old file", by=user("assessor"))
    values = Record.objects.get(form="gose").values
    assert (values["gose_shopping"], values["gose_shopping_before"]) == ("1", "0")


def test_yes_to_the_new_question_is_not_saved_as_yes_to_the_old_one_on_an_old_record(subject, user):
    released = load_file(SHIPPED_STUDIES / "released/0.1.0/hobit", "forms/gose.toml", Form)
    reworded = installed_forms().current("gose")
    install_forms(forms=[Form.model_validate(released.model_dump() | {"version": 8})], by=WORKER)
    save(subject, "month3", "gose", AWAKE, user("assessor"), submit=False)
    install_forms(forms=[Form.model_validate(reworded.model_dump() | {"version": 9})], by=WORKER)
    [problem] = preview(subject, user, {NEW_SHOPPING: "Yes"}).problems
    assert problem.column == NEW_SHOPPING


def test_the_api_takes_a_former_label(subject, api):
    values = AWAKE | {"gose_respondent": "A relative or carer", "gose_home": True, "gose_home_extent": "No"}
    body = {"submit": False, "values": values}
    saved = api("assessor").send(f"subjects/{subject}/records/month3/gose/", body).json()["values"]
    assert (saved["gose_respondent"], saved["gose_home_extent"]) == ("proxy", "constant")


def test_a_misspelled_field_in_the_import_rules_is_a_mistake(tmp_path):
    folder = shutil.copytree(SHIPPED_STUDIES / "boost3", tmp_path / "study")
    (folder / "imports.toml").write_text('former_answers_still_fit = ["gcs_motr"]')
    with pytest.raises(InvalidStudy, match=r"imports.toml: .* did you mean 'gcs_motor'"):
        read_folder(folder)
