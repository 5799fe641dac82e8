"""The installed form versions, and where each field and form belongs."""

from collections.abc import Iterable
from functools import cached_property

from crfs.definitions.schema import Form
from crfs.models import FormVersion
from hobit.database.rows import run_prepared
from hobit.trial.study import current_study

_latest: "Catalogue | None" = None


def installed_forms() -> "Catalogue":
    """One small query. The definitions are read again only when a version has been added."""
    global _latest
    [(fingerprint,)] = run_prepared("SELECT string_agg(id || digest, '' ORDER BY id) FROM crfs_formversion")
    catalogue = _latest
    if catalogue is None or catalogue.fingerprint != fingerprint or catalogue.study is not current_study():
        catalogue = _latest = Catalogue(FormVersion.objects.order_by("number"), fingerprint)
    return catalogue


class Catalogue:
    def __init__(self, versions: Iterable[FormVersion], fingerprint: str) -> None:
        self.versions = {version.pk: Form.model_validate(version.definition) for version in versions}
        self.current_keys = {form.name: key for key, form in self.versions.items()}
        self.study, self.fingerprint = current_study(), fingerprint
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
        """Also the forms that tell of a death or a withdrawal, which every check may ask about."""
        if forms not in self._needed_to_open:
            self._needed_to_open[forms] = frozenset(self.needed_by(forms, self.ending_fields))
        return self._needed_to_open[forms]

    @cached_property
    def ending_fields(self) -> list[str]:
        outcome = self.study.outcome
        return [*outcome.death_date_fields, *filter(None, [outcome.withdrawal_date_field])]
