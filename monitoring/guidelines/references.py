"""Checks what `[guidelines]` says of the study's forms, and that no departure could unblind its reader."""

from collections.abc import Iterator

from crfs.definitions.schema import Field, Form
from crfs.expressions import Reference, parse
from hobit.trial.study.files import repeated, unknown
from monitoring.guidelines.schema import Goal
from monitoring.rules.references import MonitoringChecker, Problems
from treatment.fields import ENDING, LUNGS, SESSION

READ_BLIND = "those who read departures may not know the arm"
# The hourly readings that a session changes directly.
OXYGEN_FIELDS = ("fio2", "pbto2")


class GuidelineChecker(MonitoringChecker):
    """Finds the mistakes in `[guidelines]`. The rest of the file must have none: goals can use searches."""

    def mistakes(self) -> Problems:
        guidelines = self.monitoring.guidelines
        for name in guidelines.recorded_alike:
            if message := self._why_not_alike(name):
                yield "guidelines.recorded_alike", message
        for name in repeated([goal.name for goal in guidelines.goals]):
            yield f"guidelines.goals[{name}].name", "this name is used twice"

        sound_goals = []
        for goal in guidelines.goals:
            problems = list(self._goal(goal))
            for key, message in problems:
                yield f"guidelines.goals[{goal.name}].{key}", message
            if not problems:
                sound_goals.append(goal)
        if guidelines.excused_when:
            visits = {visit for goal in sound_goals for visit in guidelines.visits_of(goal)}
            for message in self._expression(guidelines.excused_when, sorted(visits), group=None):
                yield "guidelines.excused_when", message

    def _why_not_alike(self, name: str) -> str:
        """Return why the arms cannot be taken to record this field alike, or an empty string."""
        form = self.form_by_field.get(name)
        if form is None:
            return unknown("field", name, self.form_by_field)
        field = form.by_name[name]
        if field.type in ("datetime", "text", "notes"):
            return f"'{name}' is a time or free text, which can tell of a session"
        if not self._every_arm_has(form):
            return f"'{name}' is on the form '{form.name}', which some arms may lack"
        if self.folder.study.treatment and (name in OXYGEN_FIELDS or form.name == LUNGS):
            return f"'{name}' shows the oxygen that was given, and {READ_BLIND}"
        wording = " ".join([field.label, *field.options.values()])
        if word := self.folder.study.revealing_word_in(wording):
            return f"'{name}' speaks of '{word}', which hints at the arm"
        for other in sorted(_fields_behind(field, form)):
            if self._reveals_arm(other) and other not in self.monitoring.guidelines.recorded_alike:
                return f"'{name}' depends on '{other}', which is not listed"
        return ""

    def _every_arm_has(self, form: Form) -> bool:
        """Whether each subject has this form once at each of its visits, whatever their treatment."""
        is_of_treatment = form.name in (SESSION, ENDING)
        return not (is_of_treatment or form.repeats or form.due_if)

    def _goal(self, goal: Goal) -> Problems:
        form = self.form_by_field.get(goal.field)
        if form is None:
            yield "field", unknown("field", goal.field, self.form_by_field)
            return
        if form.owner != "site" or form.repeats:
            yield "field", "should be a field of a site's form that does not repeat"
            return
        if message := self._why_revealing(goal.field):
            yield "field", f"'{goal.field}': {message}"
            return
        visits = self.monitoring.guidelines.visits_of(goal)
        if message := self._why_not_study_days(visits, form):
            yield "visits", message
            return

        group = form.by_name[goal.field].group
        is_hourly = group is not None and bool(form.groups_by_name[group].hours)
        if goal.readings > 1 and not is_hourly:
            yield "readings", f"'{goal.field}' is not in a grid of hourly readings"
        for message in self._expression(goal.departs_when, visits, group=(form.name, group)):
            yield "departs_when", message
        if word := self.folder.study.revealing_word_in(goal.label):
            yield "label", f"'{word}' hints at the arm, and {READ_BLIND}"

    def _why_not_study_days(self, visits: list[str], form: Form) -> str:
        if not visits:
            return "name the visits, here or under [guidelines]"
        if twice := list(repeated(visits)):
            return f"'{twice[0]}' is listed twice"
        for name in visits:
            visit = self.folder.study.visit(name)
            if visit is None or form.name not in visit.forms:
                return f"the form '{form.name}' is not at a visit named '{name}'"
            if visit.day is None:
                return f"the visit '{name}' has no study day"
        return ""

    def _expression(
        self, source: str, visits: list[str], group: tuple[str, str | None] | None
    ) -> Iterator[str]:
        """Yield what is wrong with an expression. `group` is the form and group in whose rows it stands."""
        messages = list(self.check_expressions.expression(source, visits, None))
        if messages:
            yield from messages
            return
        for reference in sorted(parse(source).references, key=str):
            form = self.form_by_field.get(reference.field)
            if form and form.owner != "site":
                yield f"{reference}: this is not a field of a site's form"
            elif message := self._why_revealing(reference.field):
                yield f"{reference}: {message}"
            elif form and form.reveals_arm and _is_column(reference, form, group):
                yield f"{reference}: this reads a whole column, whose gaps can tell of a session"

    def _why_revealing(self, name: str) -> str:
        """Return why a goal may not read this field, built-in value or search, or an empty string."""
        if not self._reveals_arm(name) or name in self.monitoring.guidelines.recorded_alike:
            return ""
        form = self.form_by_field.get(name)
        if form is None:
            return f"this reveals the arm, and {READ_BLIND}"
        if not self._every_arm_has(form):
            return f"some arms may lack the form '{form.name}', and {READ_BLIND}"
        return f"the form '{form.name}' reveals the arm, and this field is not in recorded_alike"


def _fields_behind(field: Field, form: Form) -> set[str]:
    """Return the fields that decide this field's value, or whether it is shown."""
    sources = [field.calculation, field.show_if]
    if field.group:
        sources.append(form.groups_by_name[field.group].show_if)
    names: set[str] = set()
    for source in sources:
        if source:
            names |= parse(source).fields
    return names


def _is_column(reference: Reference, form: Form, own_group: tuple[str, str | None] | None) -> bool:
    """Whether a reference gives every row of a group, and not just the row at which it stands."""
    group = form.by_name[reference.field].group
    if group is None:
        return False
    return bool(reference.visit) or (form.name, group) != own_group
