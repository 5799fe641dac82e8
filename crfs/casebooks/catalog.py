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

_latest: "Catalog | None" = None


def installed_forms() -> "Catalog":
    """One small query. The definitions are read again only when a version has been added."""
    global _latest
    [(fingerprint,)] = fetch("SELECT string_agg(id || digest, '' ORDER BY id) FROM crfs_formversion")
    catalog = _latest
    if catalog is None or catalog.fingerprint != fingerprint or catalog.study is not current_study():
        catalog = _latest = Catalog(FormVersion.objects.order_by("number"), fingerprint)
    return catalog


class Catalog:
    def __init__(self, versions: Iterable[FormVersion], fingerprint: str) -> None:
        self.versions = {version.pk: Form.model_validate(version.definition) for version in versions}
        self.current_keys = {form.name: key for key, form in self.versions.items()}
        self.study, self.fingerprint = current_study(), fingerprint
        self._calculated_from: dict[str, tuple[str, ...]] = {}
        self._needed_to_open: dict[tuple[str, ...], frozenset[str]] = {}

    def current(self, name: str) -> Form:
        return self.versions[self.current_keys[name]]

    @cached_property
    def homes(self) -> dict[str, str]:
        """The name of each field's form, for the fields of old versions too."""
        current = [self.current(name) for name in self.current_keys]
        return {name: form.name for form in (*self.versions.values(), *current) for name in form.by_name}

    def key_of(self, name: str, version: int | None) -> int:
        """Of that version if there is one, else of the current."""
        matching = (
            key for key, form in self.versions.items() if (form.name, form.version) == (name, version)
        )
        return next(matching, self.current_keys[name])

    def names_of(self, *, owner: str, reveals_arm: bool | None = None) -> list[str]:
        forms = map(self.current, self.current_keys)
        return [
            form.name for form in forms if form.owner == owner and reveals_arm in (None, form.reveals_arm)
        ]

    def visits_of(self, form: str) -> list[str]:
        return self._visits.get(form, [])

    @cached_property
    def _visits(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for visit in self.study.visits:
            for form in visit.forms:
                found.setdefault(form, []).append(visit.name)
        return found

    def needed_by(self, forms: Iterable[str] = (), fields: Iterable[str] = ()) -> set[str]:
        """These forms, those of these fields, and all that they refer to in turn."""
        needed: set[str] = set()
        waiting = {*forms, *(self.homes.get(name, "") for name in fields)}
        while waiting := (waiting - needed) & self.current_keys.keys():
            needed |= waiting
            referenced = {name for form in waiting for name in self.current(form).referenced_fields}
            waiting = {self.homes.get(name, "") for name in referenced}
        return needed

    def needed_to_open(self, forms: tuple[str, ...]) -> frozenset[str]:
        if forms not in self._needed_to_open:
            self._needed_to_open[forms] = frozenset(self.needed_by(forms))
        return self._needed_to_open[forms]

    @cached_property
    def status_rules(self) -> StatusRules:
        forms = {name: self.current(name) for name in self.current_keys}
        return read_rules(settings.HOBIT_STUDY, self.study, forms)

    @cached_property
    def rules_digest(self) -> str:
        """Changes with anything that a stored status or expected form rests on, apart from the data."""
        rules = [__version__, self.fingerprint, self.study.model_dump_json(), repr(self.status_rules)]
        return hashlib.sha256("\n".join(rules).encode()).hexdigest()

    @cached_property
    def status_forms(self) -> tuple[str, ...]:
        """Those that a status is decided from, apart from its treatment."""
        return tuple(sorted(self.needed_by([self.study.screening.form, *self.status_rules.sources])))

    @cached_property
    def due_if_forms(self) -> set[str]:
        """Those whose answers can make another form due."""
        conditions = filter(None, (self.current(name).due_if for name in self.current_keys))
        fields = [reference.field for condition in conditions for reference in parse(condition).references]
        return self.needed_by(fields=fields)

    @cached_property
    def calculating_forms(self) -> tuple[str, ...]:
        """Those with a calculated field in any version."""
        forms = {form.name for form in self.versions.values() if any(f.calculation for f in form.fields)}
        return tuple(sorted(forms))

    def calculated_from(self, form: str) -> tuple[str, ...]:
        """The forms with calculated values that can rest on this form's answers, itself among them."""
        if form not in self._calculated_from:
            reached = {form}
            while readers := {name for name, read in self._reads.items() if read & reached} - reached:
                reached |= readers
            self._calculated_from[form] = tuple(name for name in self.calculating_forms if name in reached)
        return self._calculated_from[form]

    @cached_property
    def _reads(self) -> dict[str, set[str]]:
        """For each form, those that decide its values: through a calculation, or by hiding a field."""
        reads: dict[str, set[str]] = {}
        for form in self.versions.values():
            for key, source in form.expressions():
                if key.endswith(("calculation", "show_if")):
                    homes = {self.homes.get(reference.field, "") for reference in parse(source).references}
                    reads.setdefault(form.name, set()).update(homes)
        return reads
