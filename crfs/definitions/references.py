"""Checks the references in a study's expressions: that each exists, and that none breaks the blind."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from crfs.definitions.schema import Field, Form
from crfs.expressions import ExpressionError, Reference, parse
from hobit.trial.study.files import Mistake, unknown
from hobit.trial.study.schema import Study

BUILT_IN_FIELDS = ("randomized_at", "visit_name", "window_opens", "window_closes")
# The most fields that may depend on each other in a row. Evaluation recurses once for each.
MAX_CHAIN = 20


def file_of(form: Form) -> str:
    """Return the path of a form's file within the study folder."""
    return f"forms/{form.name}.toml"


class ReferenceChecker:
    """Checks expressions against a study's visits, forms and fields."""

    def __init__(self, study: Study, forms: Mapping[str, Form]) -> None:
        self.study = study
        self.forms = forms
        # The form that has each field, by the field's name.
        self.form_by_field: dict[str, Form] = {}
        for form in forms.values():
            for field in form.fields:
                self.form_by_field[field.name] = form
        self._visits_by_form: dict[str, list[str]] = {}
        for visit in study.visits:
            for form_name in visit.forms:
                self._visits_by_form.setdefault(form_name, []).append(visit.name)

    def visits_of(self, form: Form) -> list[str]:
        """Return the names of the visits that have this form."""
        return list(self._visits_by_form.get(form.name, ()))

    def field_named(self, name: str) -> Field | None:
        if name not in self.form_by_field:
            return None
        return self.form_by_field[name].by_name[name]

    def expression(self, source: str, visits: list[str], form: Form | None) -> Iterator[str]:
        """Yield what is wrong with an expression that is evaluated at these visits and shown on this form."""
        try:
            expression = parse(source)
        except ExpressionError as error:
            yield str(error)
            return
        for reference in sorted(expression.references, key=str):
            if message := self.reference(reference, visits, form):
                yield f"{reference}: {message}"
        for reference, literal in sorted(expression.compared_literals, key=str):
            for message in self._literal_mistakes(reference, literal):
                yield f"{reference}: {message}"

    def _literal_mistakes(self, reference: Reference, literal: str) -> Iterator[str]:
        """Yield a message if the reference is compared with a visit or a choice that does not exist."""
        if reference.field == "visit_name" and not self.study.visit(literal):
            yield self._unknown_visit(literal)
        field = self.field_named(reference.field)
        if field and field.type in ("choice", "yesno") and literal not in field.options:
            yield unknown("choice", literal, field.options)

    def _unknown_visit(self, name: str) -> str:
        return unknown("visit", name, [visit.name for visit in self.study.visits])

    def reference(self, reference: Reference, visits: list[str], form: Form | None) -> str:
        """Return what is wrong with one reference of such an expression, or an empty string."""
        if reference.visit and not self.study.visit(reference.visit):
            return self._unknown_visit(reference.visit)
        if reference.field in BUILT_IN_FIELDS:
            return ""
        field = self.field_named(reference.field)
        if field is None:
            return unknown("field", reference.field, self.form_by_field)

        field_form = self.form_by_field[field.name]
        field_visits = self.visits_of(field_form)
        if reference.visit and reference.visit not in field_visits:
            return f"the visit '{reference.visit}' lacks the form '{field_form.name}'"
        # Without a visit, a field that several visits have is read at the expression's own visit.
        is_at_own_visits = set(visits) <= set(field_visits)
        if not reference.visit and len(field_visits) > 1 and not is_at_own_visits:
            return f"this field is at several visits; name one, as in [{field_visits[0]}][{field.name}]"

        is_multiple_choice = field.type == "choices"
        if is_multiple_choice != bool(reference.code):
            return "a multiple choice, and nothing else, is read one box at a time, as in [field(code)]"
        if reference.code and reference.code not in field.options:
            return unknown("choice", reference.code, field.options)

        if form is not None:
            would_reveal_arm = field_form.reveals_arm and not form.reveals_arm
            if field_form.owner != form.owner or would_reveal_arm:
                return f"some who see this form may not see the form '{field_form.name}'"
        return ""

    def dependency_mistakes(self) -> Iterator[Mistake]:
        """Yield a mistake for a field that depends on itself, or that ends too long a chain of fields."""
        dependencies = {name: self._dependencies_of(name) for name in self.form_by_field}
        depths: dict[str, int] = {}
        try:
            for name in TopologicalSorter(dependencies).static_order():
                depths[name] = 1 + max((depths[other] for other in dependencies[name]), default=0)
                # Report only the first field that is too deep, not all those after it.
                if depths[name] == MAX_CHAIN + 1:
                    message = f"ends a chain of more than {MAX_CHAIN} fields that depend on each other"
                    yield self._mistake_in_field(name, message)
        except CycleError as error:
            cycle = error.args[1]
            path = " → ".join(reversed(cycle))
            yield self._mistake_in_field(cycle[0], f"depends on itself: {path}")

    def _dependencies_of(self, name: str) -> set[str]:
        """Return the fields that decide this field's value, or whether it is shown."""
        form = self.form_by_field[name]
        field = form.by_name[name]
        sources = [field.show_if, field.calculation]
        if field.group:
            sources.append(form.groups_by_name[field.group].show_if)
        referenced: set[str] = set()
        for source in sources:
            if source:
                referenced |= parse(source).fields
        return referenced & self.form_by_field.keys()

    def _mistake_in_field(self, name: str, message: str) -> Mistake:
        return Mistake(file_of(self.form_by_field[name]), f"fields[{name}]", message)
