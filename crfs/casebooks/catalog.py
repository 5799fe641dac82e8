"""The installed form versions, and where each field and form belongs."""

import hashlib
from collections.abc import Iterable
from functools import cached_property

from django.conf import settings

from crfs.definitions.schema import Form
from crfs.expressions import parse
from crfs.models import FormVersion
from crfs.status.definition import StatusRules, read_rules
from hobit import __version__
from hobit.database.queries import fetch
from hobit.trial.study import current_study

_cached_catalog: "Catalog | None" = None


def installed_forms() -> "Catalog":
    """Return the catalog of the installed forms, at the cost of one small query.

    The catalog is cached in the process, and built again when a version is added or the study changes.
    """
    global _cached_catalog
    [(fingerprint,)] = fetch("SELECT string_agg(id || digest, '' ORDER BY id) FROM crfs_formversion")
    catalog = _cached_catalog
    if catalog is None or catalog.fingerprint != fingerprint or catalog.study is not current_study():
        catalog = Catalog(FormVersion.objects.order_by("number"), fingerprint)
        _cached_catalog = catalog
    return catalog


class Catalog:
    """Every installed version of every form, with indexes of how the forms depend on each other."""

    def __init__(self, versions: Iterable[FormVersion], fingerprint: str) -> None:
        """`versions` must come oldest first, because the last version of a form is taken as current."""
        # The definitions, by the primary key of their FormVersion.
        self.versions = {version.pk: Form.model_validate(version.definition) for version in versions}
        # The primary key of the current version, by the form's name.
        self.current_keys = {form.name: key for key, form in self.versions.items()}
        self.study = current_study()
        self.fingerprint = fingerprint
        self._calculated_from: dict[str, tuple[str, ...]] = {}
        self._needed_to_open: dict[tuple[str, ...], frozenset[str]] = {}

    def current(self, name: str) -> Form:
        """Return the current version of the named form."""
        return self.versions[self.current_keys[name]]

    @cached_property
    def _current_forms(self) -> list[Form]:
        return [self.current(name) for name in self.current_keys]

    @cached_property
    def form_by_field(self) -> dict[str, str]:
        """The name of each field's form, for the fields of old versions too."""
        form_names = {}
        # The current versions come last, so that they win if a field has moved to another form.
        for form in [*self.versions.values(), *self._current_forms]:
            for field_name in form.by_name:
                form_names[field_name] = form.name
        return form_names

    def key_of(self, name: str, version: int | None) -> int:
        """Return the primary key of a form's version, or of its current one if that is not installed."""
        for key, form in self.versions.items():
            if form.name == name and form.version == version:
                return key
        return self.current_keys[name]

    def names_of(self, *, owner: str, reveals_arm: bool | None = None) -> list[str]:
        """Return the names of an owner's forms, optionally only those that do or do not reveal the arm."""
        forms = [form for form in self._current_forms if form.owner == owner]
        if reveals_arm is not None:
            forms = [form for form in forms if form.reveals_arm == reveals_arm]
        return [form.name for form in forms]

    def visits_of(self, form: str) -> list[str]:
        """Return the names of the visits that have this form, in the study's order."""
        return self._visits_by_form.get(form, [])

    @cached_property
    def _visits_by_form(self) -> dict[str, list[str]]:
        visits_by_form: dict[str, list[str]] = {}
        for visit in self.study.visits:
            for form in visit.forms:
                visits_by_form.setdefault(form, []).append(visit.name)
        return visits_by_form

    def needed_by(self, forms: Iterable[str] = (), fields: Iterable[str] = ()) -> set[str]:
        """Return these forms, the forms of these fields, and every form that they refer to in turn."""
        needed: set[str] = set()
        pending = set(forms) | self._forms_of(fields)
        while pending:
            name = pending.pop()
            if name in self.current_keys and name not in needed:
                needed.add(name)
                pending |= self._forms_of(self.current(name).referenced_fields)
        return needed

    def _forms_of(self, fields: Iterable[str]) -> set[str]:
        """Return the names of these fields' forms. A built-in field has none."""
        return {self.form_by_field[name] for name in fields if name in self.form_by_field}

    def needed_to_open(self, forms: tuple[str, ...]) -> frozenset[str]:
        """Return `needed_by(forms)` from a cache, because every request for a form asks for it."""
        if forms not in self._needed_to_open:
            self._needed_to_open[forms] = frozenset(self.needed_by(forms))
        return self._needed_to_open[forms]

    @cached_property
    def status_rules(self) -> StatusRules:
        forms = {form.name: form for form in self._current_forms}
        return read_rules(settings.HOBIT_STUDY, self.study, forms)

    @cached_property
    def rules_digest(self) -> str:
        """A hash of all that a stored status or expected form depends on, apart from the subject's data."""
        rules = [__version__, self.fingerprint, self.study.model_dump_json(), repr(self.status_rules)]
        return hashlib.sha256("\n".join(rules).encode()).hexdigest()

    @cached_property
    def status_forms(self) -> tuple[str, ...]:
        """The forms that a status is decided from, apart from its treatment."""
        source_forms = [self.study.screening.form, *self.status_rules.sources]
        return tuple(sorted(self.needed_by(source_forms)))

    @cached_property
    def due_if_forms(self) -> set[str]:
        """The forms whose answers can make another form due."""
        fields: set[str] = set()
        for form in self._current_forms:
            if form.due_if:
                fields |= parse(form.due_if).fields
        return self.needed_by(fields=fields)

    @cached_property
    def calculating_forms(self) -> tuple[str, ...]:
        """The forms that have a calculated field in any version."""
        names = set()
        for form in self.versions.values():
            if any(field.calculation for field in form.fields):
                names.add(form.name)
        return tuple(sorted(names))

    def calculated_from(self, form: str) -> tuple[str, ...]:
        """Return the forms whose calculated values can depend on this form, which may be one of them."""
        if form not in self._calculated_from:
            affected = self._affected_by(form)
            self._calculated_from[form] = tuple(name for name in self.calculating_forms if name in affected)
        return self._calculated_from[form]

    def _affected_by(self, form: str) -> set[str]:
        """Return this form and every form that reads it, directly or through other forms."""
        affected = {form}
        while True:
            readers = {name for name, inputs in self._input_forms.items() if inputs & affected}
            if readers <= affected:
                return affected
            affected |= readers

    @cached_property
    def _input_forms(self) -> dict[str, set[str]]:
        """For each form, the forms that decide its values, through a calculation or by hiding a field."""
        input_forms: dict[str, set[str]] = {}
        for form in self.versions.values():
            for key, source in form.expressions():
                if key.endswith(("calculation", "show_if")):
                    forms_read = self._forms_of(parse(source).fields)
                    input_forms.setdefault(form.name, set()).update(forms_read)
        return input_forms
