import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import pytest
from django.core.management import call_command

from crfs.definitions.folder import read_folder
from exchange.dictionaries import form_files, reading
from hobit.errors import HobitError

COLUMNS = {
    "name": ("Variable / Field Name", "field_name"),
    "form": ("Form Name", "form_name"),
    "section": ("Section Header", "section_header"),
    "type": ("Field Type", "field_type"),
    "label": ("Field Label", "field_label"),
    "choices": ("Choices, Calculations, OR Slider Labels", "select_choices_or_calculations"),
    "note": ("Field Note", "field_note"),
    "validation": (
        "Text Validation Type OR Show Slider Number",
        "text_validation_type_or_show_slider_number",
    ),
    "min": ("Text Validation Min", "text_validation_min"),
    "max": ("Text Validation Max", "text_validation_max"),
    "identifier": ("Identifier?", "identifier"),
    "logic": ("Branching Logic (Show field only if...)", "branching_logic"),
    "required": ("Required Field?", "required_field"),
    "alignment": ("Custom Alignment", "custom_alignment"),
    "number": ("Question Number (surveys only)", "question_number"),
    "matrix": ("Matrix Group Name", "matrix_group_name"),
    "ranking": ("Matrix Ranking?", "matrix_ranking"),
    "annotation": ("Field Annotation", "field_annotation"),
}
DOWNLOAD, API = zip(*COLUMNS.values(), strict=True)
FROM_R = [re.sub(r"\W", ".", header) for header in DOWNLOAD]


def row(name, type="text", **cells):
    return {"name": name, "form": "visit", "type": type, "label": "Question", **cells}


def dictionary(folder, rows, headers=DOWNLOAD, blank="", encoding="utf-8"):
    path = folder / "dictionary.csv"
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerows([headers, *([cells.get(key, blank) for key in COLUMNS] for cells in rows)])
    return path


def run(*arguments):
    printed = io.StringIO()
    call_command("import_redcap", *map(str, arguments), stdout=printed)
    return printed.getvalue()


@dataclass
class Imported:
    forms: dict
    notes: list
    printed: str

    def __getitem__(self, name):
        return next(form.by_name[name] for form in self.forms.values() if name in form.by_name)

    def said_of(self, name):
        return "\n".join(f"{note['what']}: {note['why']}" for note in self.notes if note["field"] == name)

    @property
    def checks(self):
        return [(check.holds, check.blocking) for form in self.forms.values() for check in form.checks]


@pytest.fixture
def imported(tmp_path):
    def load(*rows, **spelling):
        out = tmp_path / "study"
        printed = run(dictionary(tmp_path, rows, **spelling), "--out", out)
        with (out / "not-carried-over.csv").open(encoding="utf-8-sig", newline="") as file:
            return Imported(read_folder(out).forms, list(csv.DictReader(file)), printed)

    return load


@pytest.mark.parametrize(
    "spelling",
    [
        {"encoding": "utf-8-sig"},
        {"headers": API},
        {"headers": FROM_R, "blank": "NA"},
        {"headers": [f"ï..{FROM_R[0]}", *FROM_R[1:]]},
        {"headers": [header.upper().replace(" ", "") for header in DOWNLOAD], "encoding": "utf-16"},
    ],
)
def test_every_header_style_gives_the_same_fields(imported, spelling):
    study = imported(
        row("sex", "radio", choices="1, Féminin | 2, Male", section="About", required="y"),
        row("births", validation="integer", min="0", max="20", logic="[sex]='1'", note="Live ones"),
        **spelling,
    )
    assert [field.model_dump(exclude_defaults=True) for field in study.forms["visit"].fields] == [
        {"name": "sex", "label": "Question", "type": "choice", "section": "About", "choices": ["1, Féminin", "2, Male"]},
        {"name": "births", "label": "Question", "type": "integer", "help": "Live ones", "required": False, "show_if": "[sex] = '1'", "range": [0, 20]},
    ]  # fmt: skip
    assert len(study.notes) == ("blank" in spelling)


def test_three_columns_are_enough_and_an_unknown_one_is_listed(tmp_path):
    (tmp_path / "short.csv").write_text("field_type;form_name;field_name;owner\nyesno;visit;ill;me\n")
    printed = run(tmp_path / "short.csv", tmp_path / "new" / "study")
    assert read_folder(tmp_path / "new" / "study").forms["visit"].fields[0].type == "yesno"
    assert "Column owner" in printed


@pytest.mark.parametrize(
    ("cells", "expected", "said"),
    [
        ({}, "text", ""),
        ({"validation": "integer"}, "integer", ""),
        ({"validation": "number_comma_decimal"}, "decimal", ""),
        ({"validation": "number_2dp"}, "decimal", "Fewer decimal places"),
        ({"validation": "date_dmy"}, "date", ""),
        ({"validation": "datetime_seconds_mdy"}, "datetime", ""),
        ({"validation": "time"}, "text", "Validation time: Free text"),
        ({"validation": "date_of_our_own"}, "text", "Validation date_of_our_own: Free text"),
        ({"choices": "BIOPORTAL:ICD10"}, "text", "BIOPORTAL"),
        ({"type": "notes"}, "notes", ""),
        ({"type": "dropdown", "choices": "1, A"}, "choice", ""),
        ({"type": "checkbox", "choices": "1, A"}, "choices", ""),
        ({"type": "radio"}, "text", "no choices"),
        ({"type": "YesNo"}, "yesno", ""),
        ({"type": "truefalse"}, "choice", ""),
        ({"type": "calc", "choices": "1 + 2"}, "calculated", ""),
        ({"type": "calc"}, "decimal", "Typed by hand"),
        ({"type": "slider"}, "integer", "Slider"),
        ({"type": "descriptive"}, "calculated", "Descriptive text"),
        ({"type": "sql", "choices": "select 1"}, "text", "select 1"),
        ({"type": "hologram"}, "text", "Field type hologram"),
        ({"identifier": "y"}, "text", "Identifier"),
        ({"required": "perhaps"}, "text", "Read as no"),
        ({"type": "radio", "choices": "1, A", "matrix": "grid", "ranking": "y"}, "choice", "same rank"),
        ({"number": "4a"}, "text", "Question number 4a"),
        ({"label": ""}, "text", "no label"),
    ],
)
def test_each_kind_of_field_is_carried_or_listed(imported, cells, expected, said):
    study = imported(row("item", **cells))
    assert study["item"].type == expected
    assert said in study.said_of("item") if said else not study.notes


def test_a_file_field_is_left_out_but_not_its_heading(imported):
    study = imported(
        row("scan", "file", section="Imaging"),
        row("read", logic="[scan] <> ''"),
        row("signed", "file", form="consent"),
    )
    assert [(field.name, field.section) for field in study.forms["visit"].fields] == [("read", "Imaging")]
    assert "[scan] is not a field that was imported" in study.said_of("read")
    assert "consent" not in study.forms
    assert "none of its fields" in study.said_of("")
    assert "Imported 1 of 3 fields" in study.printed


def test_awkward_choices_are_repaired_and_logic_follows(imported):
    choices = "-1, No, never | unk, <b>Unknown</b> || 2, | 3, A | 3, B | <5, Few | , Other |"
    study = imported(row("pick", "radio", choices=choices), row("why", logic="[pick] = '<5' or [pick] = 9"))
    assert study["pick"].options == {"-1": "No, never", "unk": "Unknown", "2": "2", "3": "A / B", "choice_6": "Few", "choice_7": "Other"}  # fmt: skip
    assert len(study.said_of("pick").splitlines()) == 5
    assert study["why"].show_if == "[pick] = 'choice_6' or false"
    assert "no such code" in study.said_of("why")


@pytest.mark.parametrize(
    ("cells", "checks", "said"),
    [
        ({"validation": "number", "min": "0,5"}, [("[item] >= 0.5", False)], ""),
        ({"validation": "integer", "max": "[top]", "annotation": "@FORCE-MINMAX"}, [("[item] <= [top]", True)], ""),
        ({"validation": "date_ymd", "min": "2020-01-31", "max": "today"}, [("[item] >= '2020-01-31'", False), ("[item] <= today()", False)], ""),
        ({"validation": "date_dmy", "min": "31/1/2020"}, [("[item] >= '2020-01-31'", False)], "Confirm the date"),
        ({"validation": "date_dmy", "min": "3/4/2020"}, [], "day or the month first"),
        ({"validation": "date_dmy", "min": "today"}, [], "repeated later"),
        ({"validation": "date_dmy", "min": "[top]"}, [], "bounds a date by a number"),
        ({"validation": "number", "min": "9", "max": "1"}, [], "above the maximum"),
        ({"validation": "number", "max": "lots"}, [], "'lots' is not a number"),
        ({"validation": "time", "max": "12:00"}, [], "Only numbers and dates"),
    ],
)  # fmt: skip
def test_bounds_that_make_no_range_become_checks_or_are_listed(imported, cells, checks, said):
    study = imported(row("top", validation="integer"), row("item", **cells))
    assert study.checks == checks
    assert study["item"].range is None
    assert said in study.said_of("item") if said else not study.notes


def test_one_date_settles_the_order_of_its_column(imported):
    study = imported(
        row("a", validation="date_dmy", min="3/4/2020"), row("b", validation="date_dmy", min="25/4/2020")
    )
    assert study.checks[0] == ("[a] >= '2020-04-03'", False)


def test_a_slider_refuses_values_off_its_scale(imported):
    slider = imported(row("pain", "slider", choices="None | | Worst", max="10"))["pain"]
    assert (slider.limits, slider.help) == ([0, 10], "None … Worst")


def test_labels_lose_html_but_no_meaning(imported):
    label = '<p>Cells&nbsp;(10<sup>9</sup>/L)</p><style>p {}</style><a href="guide.pdf">Guide</a> "\\" pH <7 or >8\x7f'
    study = imported(
        row("cells", label=label),
        row("again", label="Still [cells:value]? [mg]"),
        row("unit", label="Dose [mg]"),
    )
    assert study["cells"].label == 'Cells (10^9/L) Guide (guide.pdf) "\\" pH <7 or >8'
    assert "HTML" in study.said_of("cells")
    assert "piped" in study.said_of("again")
    assert not study.said_of("unit")


def test_action_tags_are_applied_or_listed(imported):
    study = imported(
        row("signs", "checkbox", choices="1, A | 9, None", annotation="@NONEOFTHEABOVE='9'"),
        row(
            "start", validation="date_ymd", required="y", annotation="@HIDDEN @DEFAULT='a b' Ask a@b.example"
        ),
        row("due", validation="date_ymd", annotation="@CALCDATE([start], 7, 'd')"),
        row("word", annotation="@CALCTEXT(if([signs(1)] = 1, 'ill :)', 'well'))"),
        row("maybe", annotation="@IF([start] = '', @CALCTEXT(1), '')"),
    )
    assert study["signs"].exclusive == ["9"]
    assert not study["start"].required
    assert all(text in study.said_of("start") for text in ("@HIDDEN", "@DEFAULT='a b'", "Ask a@b.example"))
    assert study["due"].calculation == "dateadd([start], 7, 'd')"
    assert study["word"].calculation == "if(sum([signs(1)], 0) = 1, 'ill :)', 'well')"
    assert study["maybe"].type == "text"
    assert "@IF(" in study.said_of("maybe")


def test_names_are_repaired_and_logic_follows(imported):
    names = ["visit_name", "visit_name_2", "Âge (y)", "1st", "n" * 101, "n" * 102, "twice", "twice"]
    study = imported(
        *(row(name, validation="integer", min="0", form="../My Form") for name in names),
        row("later", logic=f"[visit_name] > [{'n' * 102}]", form="placeholder_outcome"),
    )
    long = "n" * 98 + "_2"
    assert list(study.forms["x_my_form"].by_name) == ["visit_name_3", "visit_name_2", "age_y_", "x_1st", "n" * 100, long, "twice", "twice_2"]  # fmt: skip
    assert study.forms["placeholder_outcome_2"].fields[0].show_if == f"[visit_name_3] > [{long}]"
    assert sum(note["why"].startswith("Renamed") for note in study.notes) == 8


def test_a_slip_in_a_form_name_starts_no_second_form(imported):
    study = imported(row("a", form="Visit."), row("b"), row("c"))
    assert list(study.forms["visit"].by_name) == ["a", "b", "c"]
    assert "nearly the same name" in study.said_of("a")


def test_logic_that_cannot_be_carried_leaves_the_field_shown_and_optional(imported):
    study = imported(row("a"), row("b", logic="[week_1_arm_1][a] = 1", required="y"))
    assert (study["b"].show_if, study["b"].required) == ("", False)
    [note] = study.notes
    assert list(note.values())[:4] == ["3", "visit", "b", "Branching logic [week_1_arm_1][a] = 1"]
    assert f"{note['why']}\n  visit.b: {note['what']}" in study.printed


def test_a_circle_is_cut_at_branching_logic_before_calculations(imported):
    study = imported(
        row("a", validation="integer", logic="[double] > 0"),
        row("double", "calc", choices="[a] * 2"),
        row("p", "calc", choices="[q]"),
        row("q", "calc", choices="[p]"),
        row("outside", logic="[p] > 0"),
    )
    assert (study["a"].show_if, study["double"].calculation) == ("", "[a] * 2")
    assert (study["p"].type, study["q"].type, study["outside"].show_if) == ("decimal", "decimal", "[p] > 0")
    assert [note["field"] for note in study.notes] == ["a", "p", "q"]


def test_a_chain_is_cut_only_where_it_passes_the_limit(imported):
    study = imported(row("f0"), *(row(f"f{n}", logic=f"[f{n - 1}] <> ''") for n in range(1, 45)))
    assert [note["field"] for note in study.notes] == ["f20", "f40"]


def test_a_calculation_shows_its_decimals_and_warns_of_being_hidden(imported):
    study = imported(
        row("n", validation="integer"),
        row("rounded", "calc", choices="round([n] / 3, 2)"),
        row("scaled", "calc", choices="[n] * 0.5 * 0.5 + 1", logic="[n] > 1"),
        row("third", "calc", choices="[n] / 3"),
    )
    assert [study[name].places for name in ("rounded", "scaled", "third")] == [2, 2, 4]
    assert [note["field"] for note in study.notes] == ["scaled", "third"]


def test_seven_thousand_fields_of_one_form_are_split_and_keep_their_logic(imported):
    study = imported(
        row("f0", "yesno"), *(row(f"f{n}", logic="[f0] = 1" * (n % 10 == 9)) for n in range(1, 7000))
    )
    assert [len(form.fields) for name, form in study.forms.items() if name.startswith("visit")] == [1000] * 7
    assert study.forms["visit_7"].fields[-1].show_if == "[f0] = '1'"
    assert [note["why"][:5] for note in study.notes] == ["Split"]


def test_a_form_is_split_by_its_size_too(imported, monkeypatch):
    monkeypatch.setattr(form_files, "MAX_PART_BYTES", 1000)
    study = imported(row("a", label="é" * 300), row("b", label="é" * 300))
    assert list(study.forms["visit_2"].by_name) == ["b"]


@pytest.mark.parametrize(
    ("rows", "headers", "message"),
    [
        ([row("a"), row("")], DOWNLOAD, "row 3, column 'Variable / Field Name': The cell is empty"),
        ([row("a", form="")], API, "row 2, column 'form_name': The cell is empty"),
        ([row("a", label="#NAME?")], API, "row 2, column 'field_label': The cell holds the formula error"),
        ([], API, "no fields below its header"),
        ([row("a", "file")], API, "only file uploads"),
        ([], ["record_id", "age"], "no column named 'Form Name' or 'Field Type'"),
        ([row("a")], ["item", *API[1:]], "no column named 'Variable / Field Name'"),
        ([row("a")], [*API[:-1], "Variable"], "'field_name' and 'Variable' mean the same"),
    ],
)
def test_a_bad_dictionary_is_refused_with_the_cause(tmp_path, rows, headers, message):
    with pytest.raises(HobitError, match=re.escape(message)):
        run(dictionary(tmp_path, rows, headers), tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("limit", "what"), [("MAX_ENTRIES", "fields"), ("MAX_FORMS", "forms"), ("MAX_LOGIC", "characters")]
)
def test_a_dictionary_past_a_limit_is_refused(imported, monkeypatch, limit, what):
    monkeypatch.setattr(reading, limit, 1)
    with pytest.raises(HobitError, match=f"more than 1 {what}"):
        imported(row("a"), row("b", form="other", logic="[a] = 1"))


def test_only_a_new_or_empty_folder_is_written_to(tmp_path):
    source = dictionary(tmp_path, [row("a")])
    out = tmp_path / "study"
    out.mkdir()
    run(source, out)
    assert sorted(path.name for path in out.iterdir()) == ["forms", "not-carried-over.csv", "study.toml"]
    (out / "study.toml").write_text("edited")
    for taken in (out, source):
        with pytest.raises(HobitError, match="not an empty folder"):
            run(source, taken)
    assert (out / "study.toml").read_text() == "edited"
    with pytest.raises(HobitError, match="Name one folder"):
        run(source)


@pytest.mark.parametrize("step", ["write_bytes", "rename"])
def test_a_failure_at_the_last_file_leaves_nothing(tmp_path, monkeypatch, step):
    source = dictionary(tmp_path, [row("a")])
    works = getattr(Path, step)

    def fails(path, argument):
        if path.name == "study.toml":
            raise OSError(28, "No space left on device")
        return works(path, argument)

    monkeypatch.setattr(Path, step, fails)
    with pytest.raises(HobitError, match="No space left"):
        run(source, tmp_path / "new" / "study")
    assert list(tmp_path.iterdir()) == [source]
