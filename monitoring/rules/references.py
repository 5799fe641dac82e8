"""Checks what `monitoring.toml` says of the study's forms, and that no DCR could unblind its reader."""

from collections.abc import Iterator

from crfs.definitions.folder import StudyFolder
from crfs.definitions.references import BUILT_IN_FIELDS, ReferenceChecker
from crfs.definitions.schema import Form
from crfs.expressions import Reference, parse
from hobit.trial.study.files import unknown
from monitoring.rules.schema import CONSENT_TAKERS, Care, Comparison, Consent, CrossCheck, Monitoring, Search
from monitoring.rules.scope import ARM_VALUES, END_DATES, FROZEN
from treatment.fields import SESSION

# Each is the key in the file and a message.
Problems = Iterator[tuple[str, str]]
COMPARABLE = ("integer", "decimal", "yesno", "choice", "choices")
SEEN_BLIND = "some who see this deviation may not know the arm"


class _ExpressionChecker(ReferenceChecker):
    """Knows the names that `scope.ExtraValues` adds."""

    def __init__(self, folder: StudyFolder, searches: list[Search]) -> None:
        super().__init__(folder.study, folder.forms)
        self.extras = {*ARM_VALUES, *END_DATES, *(search.name for search in searches)}

    def reference(self, reference: Reference, visits: list[str], form: Form | None) -> str:
        if reference.visit == FROZEN:
            screening = self.forms[self.study.screening.form]
            if reference.field not in screening.by_name:
                return unknown("frozen field", reference.field, screening.by_name)
            reference = Reference(
                field=reference.field, visit=self.study.screening.visit, code=reference.code
            )
        elif reference.field in self.extras:
            if reference.visit or reference.code:
                return "this takes neither a visit nor a choice"
            return ""
        return super().reference(reference, visits, form)


class MonitoringChecker:
    """Finds the mistakes in `monitoring.toml` that only the rest of the study folder can show."""

    def __init__(self, folder: StudyFolder, monitoring: Monitoring) -> None:
        self.folder = folder
        self.monitoring = monitoring
        self.form_checker = ReferenceChecker(folder.study, folder.forms)
        # The form of each field, by the field's name.
        self.form_by_field = self.form_checker.form_by_field
        self.check_expressions = _ExpressionChecker(folder, monitoring.searches)
        # No search may use another, so none can depend on itself.
        self.search_expressions = _ExpressionChecker(folder, [])

    def mistakes(self) -> Problems:
        # Everything else uses these names, so a mistake here would only cause more.
        name_problems = [*self._names(), *self._searches()]
        if name_problems:
            yield from name_problems
            return
        for check in self.monitoring.checks:
            yield from _prefixed(f"checks[{check.name}]", self._check(check))
        yield from self._reported()
        yield from self._session_rules()
        yield from self._timed_visits()
        yield from self._plan()
        deviations = self.monitoring.deviations
        for position, consent in enumerate(deviations.consents, start=1):
            yield from _prefixed(f"deviations.consents[{position}]", self._consent(consent))
        for position, care in enumerate(deviations.care, start=1):
            yield from _prefixed(f"deviations.care[{position}]", self._care(care))
        for position, comparison in enumerate(self.monitoring.comparisons, start=1):
            yield from _prefixed(f"comparisons[{position}]", self._comparison(comparison))

    def _names(self) -> Problems:
        if self.monitoring.checks or self.monitoring.deviations.care:
            for name in sorted(self.form_by_field.keys() & {*ARM_VALUES, *END_DATES}):
                yield "checks", f"the field '{name}' needs another name: checks have this one built in"
            if self.folder.study.visit(FROZEN):
                yield "checks", f"the visit '{FROZEN}' needs another name: checks have this one built in"

    def _searches(self) -> Problems:
        for search in self.monitoring.searches:
            key = f"searches[{search.name}]"
            if search.name in (*self.form_by_field, *BUILT_IN_FIELDS, *ARM_VALUES, *END_DATES):
                yield f"{key}.name", "a field or a built-in value has this name"
            if (form := self.form_by_field.get(search.field)) is None:
                yield f"{key}.field", unknown("field", search.field, self.form_by_field)
                continue
            for message in self.search_expressions.expression(
                search.where, self.form_checker.visits_of(form), None
            ):
                yield f"{key}.where", message

    def _check(self, check: CrossCheck) -> Problems:
        if (form := self.form_by_field.get(check.field)) is None:
            yield "field", unknown("field", check.field, self.form_by_field)
            return
        if form.by_name[check.field].calculation:
            yield "field", "is calculated; name a field that a person can correct"
        held_at = self.form_checker.visits_of(form)
        if elsewhere := [visit for visit in check.visits if visit not in held_at]:
            yield "visits", f"the form '{form.name}' is not at a visit named '{elsewhere[0]}'"
            return
        key = "holds" if check.holds else "required_if"
        messages = list(self.check_expressions.expression(check.expression, check.visits or held_at, None))
        for message in messages:
            yield key, message
        if form.reveals_arm:
            return
        blind = f"some who see the form '{form.name}' may not know the arm"
        if not messages:
            for reference in self._revealing_references(check.expression):
                yield key, f"{reference}: this reveals the arm, and {blind}"
        if word := self.folder.study.revealing_word_in(check.message):
            yield "message", f"'{word}' hints at the arm, and {blind}"

    def _revealing_references(self, source: str) -> list[Reference]:
        references = sorted(parse(source).references, key=str)
        return [reference for reference in references if self._reveals_arm(reference.field)]

    def _reveals_arm(self, name: str) -> bool:
        """Whether this field, built-in value or search can tell a subject's arm."""
        for search in self.monitoring.searches:
            if search.name == name:
                return self._reveals_arm(search.field) or bool(self._revealing_references(search.where))
        return name in ARM_VALUES or (name in self.form_by_field and self.form_by_field[name].reveals_arm)

    def _reported(self) -> Problems:
        for position, report in enumerate(self.monitoring.deviations.reported, start=1):
            key = f"deviations.reported[{position}]"
            if (form := self.folder.forms.get(report.form)) is None:
                yield f"{key}.form", unknown("form", report.form, self.folder.forms)
                continue
            yield from _single_value(f"{key}.kind_field", form, report.kind_field, "choice")
            yield from _single_value(f"{key}.date_field", form, report.date_field, "date")
            for name in report.detail_fields:
                yield from _single_value(f"{key}.detail_fields", form, name)

    def _session_rules(self) -> Problems:
        form = self.folder.forms.get(SESSION)
        known = [check.name for check in form.checks] if form else []
        for position, rule in enumerate(self.monitoring.deviations.session_rules, start=1):
            key = f"deviations.session_rules[{position}].checks"
            for name in rule.checks:
                if name not in known:
                    yield key, unknown("session check", name, known)

    def _timed_visits(self) -> Problems:
        study = self.folder.study
        for position, timed in enumerate(self.monitoring.deviations.visits, start=1):
            key = f"deviations.visits[{position}]"
            visit = study.visit(timed.visit)
            form = self.form_by_field.get(timed.date_field)
            if visit is None or visit.day is None:
                dated = [other.name for other in study.visits if other.day is not None]
                yield f"{key}.visit", unknown("visit with a window", timed.visit, dated)
            elif form is None or form.name not in visit.forms or form.repeats:
                yield f"{key}.date_field", "should be a field of one of this visit's forms that do not repeat"
            else:
                yield from _single_value(f"{key}.date_field", form, timed.date_field, "date")
                for message in self.form_checker.expression(timed.missed_when or "false", [visit.name], form):
                    yield f"{key}.missed_when", message

    def _plan(self) -> Problems:
        for position, item in enumerate(self.monitoring.verification.plan, start=1):
            key = f"verification.plan[{position}]"
            if (form := self.folder.forms.get(item.form)) is None:
                yield f"{key}.form", unknown("form", item.form, self.folder.forms)
                continue
            for name in item.fields:
                if name not in form.by_name:
                    yield f"{key}.fields", unknown("field", name, form.by_name)
                elif form.by_name[name].calculation:
                    yield f"{key}.fields", f"'{name}' is calculated, so has no source; name its inputs"
            for message in self.form_checker.expression(
                item.when or "true", self.form_checker.visits_of(form), form
            ):
                yield f"{key}.when", message

    def _consent(self, consent: Consent) -> Problems:
        if (form := self.form_by_field.get(consent.version_field)) is None:
            yield "version_field", unknown("field", consent.version_field, self.form_by_field)
            return
        yield from _single_value("version_field", form, consent.version_field, "decimal")
        yield from _single_value("taker_field", form, consent.taker_field, "text")
        taker = form.by_name.get(consent.taker_field)
        if taker and taker.type == "text" and taker.suggest != CONSENT_TAKERS:
            yield "taker_field", f"'{taker.name}' needs suggest = \"{CONSENT_TAKERS}\", or it is free text"
        home = self.form_by_field.get(consent.date_field)
        if home is None or home.name not in (form.name, self.folder.study.screening.form):
            yield "date_field", f"should be a field of the form '{form.name}', or of the screening form"
        elif home.by_name[consent.date_field].type != "datetime":
            yield from _single_value("date_field", home, consent.date_field, "date")
        else:
            yield from _single_value("date_field", home, consent.date_field)

    def _care(self, care: Care) -> Problems:
        """Blinded roles see these deviations, so no part of the rule may tell one arm from another."""
        if (form := self.form_by_field.get(care.field)) is None:
            yield "field", unknown("field", care.field, self.form_by_field)
            return
        if form.reveals_arm:
            yield "field", f"the form '{form.name}' reveals the arm, and {SEEN_BLIND}"
        yield from _single_value("field", form, care.field)
        for name in care.detail_fields:
            yield from _single_value("detail_fields", form, name)
        for key, source in (("missed_when", care.missed_when), ("day", str(care.day))):
            messages = list(
                self.check_expressions.expression(source, self.form_checker.visits_of(form), None)
            )
            for message in messages:
                yield key, message
            if not messages:
                for reference in self._revealing_references(source):
                    yield key, f"{reference}: this reveals the arm, and {SEEN_BLIND}"
        for key, text in (("label", care.label), ("description", care.description)):
            if word := self.folder.study.revealing_word_in(text):
                yield key, f"'{word}' hints at the arm, and {SEEN_BLIND}"

    def _comparison(self, comparison: Comparison) -> Problems:
        named = {"site_field": comparison.site_field, "central_field": comparison.central_field}
        if comparison.screening_field:
            named["screening_field"] = comparison.screening_field
        problems: list[tuple[str, str]] = []
        for key, name in named.items():
            problems += self._held_once(key, name)
        if problems:
            yield from problems
            return
        forms = {key: self.form_by_field[name] for key, name in named.items()}
        central = forms["central_field"].by_name[comparison.central_field]
        if forms["central_field"].owner != "reader":
            yield "central_field", "should be a field of the reader's form"
        elif central.type not in COMPARABLE:
            yield "central_field", "should be a number or a choice that the reader enters"
        if forms["site_field"].owner != "site":
            yield "site_field", "should be a field of a site's form"
        if comparison.screening_field and forms["screening_field"].name != self.folder.study.screening.form:
            yield "screening_field", "should be a field of the screening form"
        for key, name in named.items():
            field = forms[key].by_name[name]
            # The site's finding may be worked out. The screening form's is replaced, so cannot be.
            is_same_type = field.type == central.type or (key == "site_field" and bool(field.calculation))
            has_same_codes = field.options.keys() == central.options.keys()
            if not (is_same_type and has_same_codes and field.units == central.units):
                yield key, f"'{name}' should have the type, codes and units of '{central.name}'"

    def _held_once(self, key: str, name: str, kind: str = "") -> Problems:
        """Check that a subject has one value of this field, on a form that does not reveal the arm."""
        if (form := self.form_by_field.get(name)) is None:
            yield key, unknown("field", name, self.form_by_field)
        elif form.repeats or form.reveals_arm or len(self.form_checker.visits_of(form)) > 1:
            yield key, f"'{name}' should be on a form that is filled in once and does not reveal the arm"
        else:
            yield from _single_value(key, form, name, kind)


def _prefixed(prefix: str, problems: Problems) -> Problems:
    return ((f"{prefix}.{key}", message) for key, message in problems)


def _single_value(key: str, form: Form, name: str, kind: str = "") -> Problems:
    """Check that the form has this field outside any group, and of the type `kind` if one is given."""
    if (field := form.by_name.get(name)) is None:
        yield key, unknown("field", name, form.by_name)
    elif field.group:
        yield key, f"'{name}' should be a single value"
    elif kind and field.type != kind:
        yield key, f"'{name}' should be of the type {kind}"
