"""Checks what a study's files say of each other: names, expressions, and that none crosses the blind."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from graphlib import CycleError, TopologicalSorter

from crfs.definitions.probing import wrong_kind
from crfs.definitions.schema import NUMERIC, Field, Form
from crfs.expressions import ExpressionError, Reference, parse
from hobit.trial.study import STUDY_FILE
from hobit.trial.study.files import Mistake, unknown
from hobit.trial.study.schema import Study

BUILT_IN_FIELDS = ("randomized_at", "visit_name", "window_opens", "window_closes")
MAX_CHAIN = 20
NUMBERS = (*NUMERIC, "calculated")


def reference_mistakes(study: Study, forms: Mapping[str, Form]) -> Iterator[Mistake]:
    checker = Checker(study, forms)
    if mistakes := list(checker.names()):
        yield from mistakes
        return
    yield from checker.study_fields()
    mistakes = [*checker.study_expressions(), *checker.form_expressions()]
    yield from mistakes or checker.chains()


def _file(form: Form) -> str:
    return f"forms/{form.name}.toml"


class Checker:
    def __init__(self, study: Study, forms: Mapping[str, Form]) -> None:
        self.study, self.forms = study, forms
        self.homes = {field.name: form for form in forms.values() for field in form.fields}
        self._visits: dict[str, list[str]] = {}
        for visit in study.visits:
            for name in visit.forms:
                self._visits.setdefault(name, []).append(visit.name)

    def visits_of(self, form: Form) -> list[str]:
        return list(self._visits.get(form.name, ()))

    def names(self) -> Iterator[Mistake]:
        for visit in self.study.visits:
            for name in visit.forms:
                if name not in self.forms:
                    yield Mistake(
                        STUDY_FILE, f"visits[{visit.name}].forms", unknown("form", name, self.forms)
                    )
        for form in self.forms.values():
            if not self.visits_of(form):
                yield Mistake(_file(form), "name", f"no visit in {STUDY_FILE} lists this form")
            for field in form.fields:
                key = f"fields[{field.name}].name"
                if field.name in BUILT_IN_FIELDS:
                    yield Mistake(_file(form), key, "this name is built in")
                elif (other := self.homes[field.name]) is not form:
                    yield Mistake(_file(form), key, f"{_file(other)} has a field of this name too")

    def study_fields(self) -> Iterator[Mistake]:
        screening, outcome = self.study.screening, self.study.outcome
        form = self.forms[screening.form]
        if form.owner != "site" or form.reveals_arm or form.repeats:
            yield Mistake(
                STUDY_FILE,
                "screening.form",
                "should be a site's form that neither repeats nor reveals the arm",
            )
        for name, owning_form in self.homes.items():
            if owning_form.by_name[name].awaits and (message := self._unsuitable(name, form, ())):
                yield Mistake(_file(owning_form), f"fields[{name}].awaits", message)
        withdrawal = [outcome.withdrawal_date_field] if outcome.withdrawal_date_field else []
        wanted: list[tuple[str, list[str], Form | None, tuple[str, ...]]] = [
            ("screening.log_fields", screening.log_fields, form, ()),
            ("screening.same_patient_fields", screening.same_patient_fields, form, ()),
            ("screening.arrival_field", list(filter(None, [screening.arrival_field])), form, ("datetime",)),
            ("randomization.covariates", self.study.randomization.covariates, form, NUMBERS),
            ("outcome.gcs_field", list(filter(None, [outcome.gcs_field])), form, NUMBERS),
            ("outcome.gose_field", [outcome.gose_field], None, NUMBERS),
            ("outcome.impact_field", list(filter(None, [outcome.impact_field])), None, NUMBERS),
            ("outcome.death_date_fields", outcome.death_date_fields, None, ("date",)),
            ("outcome.withdrawal_date_field", withdrawal, None, ("date",)),
        ]
        for key, names, home, types in wanted:
            for name in names:
                if message := self._unsuitable(name, home, types):
                    yield Mistake(STUDY_FILE, key, message)
        for position, milestone in enumerate(self.study.milestones, start=1):
            if message := self._unsuitable(milestone.field, None, ("date", "datetime")):
                yield Mistake(STUDY_FILE, f"milestones[{position}].field", message)
        if (interview := self.homes.get(outcome.gose_field)) and interview.owner != "assessor":
            yield Mistake(
                _file(interview), "owner", "should be 'assessor': the primary outcome is assessed blind"
            )
        for response in outcome.responses:
            if (
                response.kind == "favourable"
                and interview
                and response.visit not in self.visits_of(interview)
            ):
                key = f"outcome.responses[{response.name}].visit"
                yield Mistake(STUDY_FILE, key, f"this visit lacks the form '{interview.name}'")

    def _unsuitable(self, name: str, home: Form | None, types: tuple[str, ...]) -> str:
        if name not in self.homes:
            return unknown("field", name, self.homes)
        form = self.homes[name]
        field = form.by_name[name]
        if home is not None and form is not home:
            return f"'{name}' should be a field of the form '{home.name}'"
        if field.group or form.repeats or form.reveals_arm:
            return f"'{name}' should be a single value, on a form that does not reveal the arm"
        if types and field.type not in types:
            return f"'{name}' should be of the type {' or '.join(types)}"
        return ""

    def study_expressions(self) -> Iterator[Mistake]:
        screening = self.study.screening
        sources = {f"screening.criteria[{each.name}].met_when": each.met_when for each in screening.criteria}
        if screening.treatment_deadline:
            sources["screening.treatment_deadline"] = screening.treatment_deadline
        form = self.forms[screening.form]
        for key, source in sources.items():
            messages = list(self.expression(source, [screening.visit], form))
            if not messages:
                elsewhere = sorted(
                    str(each) for each in parse(source).references if each.field not in form.by_name
                )
                messages = [
                    f"{each}: only the screening form is filled in before randomization" for each in elsewhere
                ]
            if not messages:
                messages = list(wrong_kind(source, form, datetime if key.endswith("deadline") else bool))
            yield from (Mistake(STUDY_FILE, key, message) for message in messages)
        for response in self.study.outcome.responses:
            for message in self.expression(response.true_when or "true", [response.visit], None):
                yield Mistake(STUDY_FILE, f"outcome.responses[{response.name}].true_when", message)

    def form_expressions(self) -> Iterator[Mistake]:
        for form in self.forms.values():
            for key, source in form.expressions():
                messages = list(self.expression(source, self.visits_of(form), form))
                if not messages and not key.startswith("checks") and parse(source).uses_clock:
                    messages = [
                        "only a check may use now() or today(): stored data must not change with time"
                    ]
                yield from (Mistake(_file(form), key, message) for message in messages)

    def expression(self, source: str, visits: list[str], form: Form | None) -> Iterator[str]:
        """What is wrong with an expression that is evaluated at these visits and shown on this form."""
        try:
            expression = parse(source)
        except ExpressionError as error:
            yield str(error)
            return
        for reference in sorted(expression.references, key=str):
            if message := self.reference(reference, visits, form):
                yield f"{reference}: {message}"
        for reference, literal in sorted(expression.compared_literals, key=str):
            field = self._field(reference.field)
            if reference.field == "visit_name" and not self.study.visit(literal):
                yield f"{reference}: {unknown('visit', literal, (visit.name for visit in self.study.visits))}"
            if field and field.type in ("choice", "yesno") and literal not in field.options:
                yield f"{reference}: {unknown('choice', literal, field.options)}"

    def _field(self, name: str) -> Field | None:
        return self.homes[name].by_name[name] if name in self.homes else None

    def reference(self, reference: Reference, visits: list[str], form: Form | None) -> str:
        if reference.visit and not self.study.visit(reference.visit):
            return unknown("visit", reference.visit, (visit.name for visit in self.study.visits))
        if reference.field in BUILT_IN_FIELDS:
            return ""
        if (field := self._field(reference.field)) is None:
            return unknown("field", reference.field, self.homes)
        home = self.homes[field.name]
        held_at = self.visits_of(home)
        if reference.visit and reference.visit not in held_at:
            return f"the visit '{reference.visit}' lacks the form '{home.name}'"
        if not reference.visit and len(held_at) > 1 and not set(visits) <= set(held_at):
            return f"this field is at several visits; name one, as in [{held_at[0]}][{field.name}]"
        if (field.type == "choices") != bool(reference.code):
            return "a multiple choice, and nothing else, is read one box at a time, as in [field(code)]"
        if reference.code and reference.code not in field.options:
            return unknown("choice", reference.code, field.options)
        if form is not None and (home.owner != form.owner or (home.reveals_arm and not form.reveals_arm)):
            return f"some who see this form may not see the form '{home.name}'"
        return ""

    def chains(self) -> Iterator[Mistake]:
        """A field depends on those that decide its value, or whether it is shown."""
        needs: dict[str, set[str]] = {}
        for name, form in self.homes.items():
            field = form.by_name[name]
            sources = [
                field.show_if,
                field.calculation,
                field.group and form.groups_by_name[field.group].show_if,
            ]
            found = {each.field for source in sources if source for each in parse(source).references}
            needs[name] = found & self.homes.keys()
        depths: dict[str, int] = {}
        try:
            for name in TopologicalSorter(needs).static_order():
                depths[name] = 1 + max((depths[each] for each in needs[name]), default=0)
                if depths[name] == MAX_CHAIN + 1:
                    message = f"ends a chain of more than {MAX_CHAIN} fields that depend on each other"
                    yield Mistake(_file(self.homes[name]), f"fields[{name}]", message)
        except CycleError as error:
            circle = error.args[1]
            message = f"depends on itself: {' → '.join(reversed(circle))}"
            yield Mistake(_file(self.homes[circle[0]]), f"fields[{circle[0]}]", message)
