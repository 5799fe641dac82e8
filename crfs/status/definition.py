"""Which answers feed a subject's status: `status.toml` in the study folder.

docs/conduct/status.md has its keys.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crfs.definitions.folder import StudyFolder
from crfs.definitions.references import BUILT_IN_FIELDS, ReferenceChecker
from crfs.definitions.schema import Form
from crfs.expressions import ExpressionError, parse
from crfs.status.parts import Kind
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_file, load_optional, unknown
from hobit.trial.study.schema import Days, Name, Study

STATUS_FILE = "status.toml"
DEFAULTS_FOLDER = Path(__file__).parent
DEFAULTS_FILE = "defaults.toml"
DATE_TYPES = ("date", "datetime")
# Only these may come from a form that reveals the arm. Blinded staff see all the other kinds, which must
# therefore not depend on a form that only some arms have.
MAY_REVEAL_THE_ARM = (Kind.DIED, Kind.WITHDREW, Kind.HELD, Kind.STOPPED)

KindName = Literal[
    "died", "contact", "unreached", "consented", "exception", "consent_sought", "woke", "lacks_capacity",
    "consented_in_person", "withdrew", "held", "stopped", "transferred", "discharged", "completed", "lost",
]  # fmt: skip
FillName = Literal["died", "withdrew", "contact", "stopped"]


class Source(Section):
    """A rule that reads one kind of fact from a form.

    A record gives the fact if `when` is true or, without `when`, if the field `date` is filled in. If it has
    no date, the first field in `about` that is filled in gives an estimate.
    """

    when: str = ""
    date: str = ""
    about: list[Name] = []
    why: str = ""

    @property
    def fields(self) -> list[str]:
        """The names of the form fields that it reads, with the date first."""
        names = []
        if self.date:
            names.append(self.date)
        if self.when:
            names += sorted(parse(self.when).fields)
        names += self.about
        return [name for name in names if name not in BUILT_IN_FIELDS]


class Fill(Section):
    """The fields of a new record to prefill from one fact: `dates` get its date, and `answers` a code."""

    dates: list[Name] = []
    answers: dict[Name, str] = {}


class ConsentForms(Section):
    """The forms that become due when consent must be sought, and the days that are allowed for it."""

    in_person_form: str = ""
    renewal_form: str = ""
    within_days: Days = 14
    # By the `date` field of a source of consent, the field that says which version was signed.
    versions: dict[Name, Name] = {}


class StatusFile(Section):
    """The contents of `status.toml`."""

    bedside_visits: list[Name] = []
    consent: ConsentForms = ConsentForms()
    sources: dict[KindName, list[Source]] = {}
    fill: dict[FillName, Fill] = {}


@dataclass(frozen=True)
class StatusRules:
    """A study's status file, with the sources from all the study's files."""

    file: StatusFile
    # By the name of the form that they read.
    sources: dict[str, list[tuple[Kind, Source]]]

    def has(self, *kinds: Kind) -> bool:
        """Return whether any form can give a fact of one of these kinds."""
        return bool(self.forms_with(*kinds))

    def forms_with(self, *kinds: Kind) -> list[str]:
        """Return the names of the forms that can give a fact of one of these kinds."""
        forms = []
        for form, sources in self.sources.items():
            if any(kind in kinds for kind, _ in sources):
                forms.append(form)
        return forms


OtherSources = Callable[[Path], Iterable[tuple[Kind, Source]]]
_source_readers: list[OtherSources] = []


def add_sources(read: OtherSources) -> None:
    """Register a function that reads more sources from another file of the study folder."""
    _source_readers.append(read)


def read_rules(folder: Path, study: Study, forms: Mapping[str, Form]) -> StatusRules:
    """Read a study's status rules. A study without a status file gets the defaults that fit its forms."""
    checker = _StatusChecker(study, forms)
    file = load_optional(folder, STATUS_FILE, StatusFile)
    if file is None:
        defaults = load_file(DEFAULTS_FOLDER, DEFAULTS_FILE, StatusFile)
        file = checker.valid_parts_of(defaults)
    sources_by_form: dict[str, list[tuple[Kind, Source]]] = {}
    for kind, source in _all_sources(file, folder, study):
        if form := checker.form_of(source):
            sources_by_form.setdefault(form.name, []).append((kind, source))
    return StatusRules(file, sources_by_form)


def _all_sources(file: StatusFile, folder: Path, study: Study) -> Iterator[tuple[Kind, Source]]:
    """Yield the status file's sources, and then those of the other files that do not repeat one of them."""
    covered = set()
    for kind_name, sources in file.sources.items():
        kind = Kind(kind_name)
        for source in sources:
            covered.add((kind, source.date))
            covered.add((kind, source.when))
            yield kind, source
    # If two files name one date for one purpose, the status file wins, because it may add a condition.
    for kind, source in _sources_in_other_files(folder, study):
        date_or_condition = source.date or source.when
        if (kind, date_or_condition) not in covered:
            yield kind, source


def _sources_in_other_files(folder: Path, study: Study) -> Iterator[tuple[Kind, Source]]:
    for name in study.outcome.death_date_fields:
        yield Kind.DIED, Source(date=name)
    if study.outcome.withdrawal_date_field:
        yield Kind.WITHDREW, Source(date=study.outcome.withdrawal_date_field)
    for read in _source_readers:
        yield from read(folder)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield the mistakes in a study folder's status file, if it has one."""
    try:
        file = load_optional(folder.path, STATUS_FILE, StatusFile)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    if file is not None:
        for key, message in _StatusChecker(folder.study, folder.forms).mistakes(file):
            yield Mistake(STATUS_FILE, key, message)


class _StatusChecker:
    """Checks a status file against a study's visits and forms."""

    def __init__(self, study: Study, forms: Mapping[str, Form]) -> None:
        self.study = study
        self.forms = forms
        self.references = ReferenceChecker(study, forms)
        self.form_by_field = self.references.form_by_field

    def form_of(self, source: Source) -> Form | None:
        """Return the form that a source reads, or None if the study has none of its fields."""
        for name in source.fields:
            if name in self.form_by_field:
                return self.form_by_field[name]
        return None

    def mistakes(self, file: StatusFile) -> Iterator[tuple[str, str]]:
        """Yield the key and a message for each mistake in the file."""
        for kind, sources in file.sources.items():
            for position, source in enumerate(sources, start=1):
                for message in self._source_mistakes(Kind(kind), source):
                    yield f"sources.{kind}[{position}]", message
        for name in file.bedside_visits:
            for message in self._visit_mistakes(name):
                yield "bedside_visits", message
        for key in ("in_person_form", "renewal_form"):
            for message in self._consent_form_mistakes(getattr(file.consent, key)):
                yield f"consent.{key}", message
        for date_field, version_field in file.consent.versions.items():
            for message in self._version_mistakes(file, date_field, version_field):
                yield f"consent.versions.{date_field}", message
        for fact, fill in file.fill.items():
            for name in fill.dates:
                for message in self._date_mistakes(name):
                    yield f"fill.{fact}.dates", message
            for name, code in fill.answers.items():
                for message in self._answer_mistakes(name, code):
                    yield f"fill.{fact}.answers", message

    def valid_parts_of(self, file: StatusFile) -> StatusFile:
        """Return the file without the sources, prefills and visits that do not fit this study."""
        sources = {kind: self._valid_sources(Kind(kind), listed) for kind, listed in file.sources.items()}
        fills = {fact: self._valid_fill(fill) for fact, fill in file.fill.items()}
        visits = [name for name in file.bedside_visits if not any(self._visit_mistakes(name))]
        return StatusFile(bedside_visits=visits, sources=sources, fill=fills)

    def _valid_sources(self, kind: Kind, sources: list[Source]) -> list[Source]:
        return [source for source in sources if not any(self._source_mistakes(kind, source))]

    def _valid_fill(self, fill: Fill) -> Fill:
        dates = [name for name in fill.dates if not any(self._date_mistakes(name))]
        answers = {}
        for name, code in fill.answers.items():
            if not any(self._answer_mistakes(name, code)):
                answers[name] = code
        return Fill(dates=dates, answers=answers)

    def _source_mistakes(self, kind: Kind, source: Source) -> Iterator[str]:
        if not (source.when or source.date):
            yield "needs 'when' or 'date'"
            return
        try:
            # This parses `when`.
            names = source.fields
        except ExpressionError as error:
            yield str(error)
            return
        unknown_names = [name for name in names if name not in self.form_by_field]
        if unknown_names:
            yield unknown("field", unknown_names[0], self.form_by_field)
            return
        form = self.form_of(source)
        if form is None or not all(_is_single_value(form, name) for name in names):
            yield "should read single values of one form"
            return

        for name in (source.date, *source.about):
            # This skips a blank `date` and the built-in fields.
            if name in form.by_name:
                yield from self._date_mistakes(name)
        if source.when:
            yield from self.references.expression(source.when, self.references.visits_of(form), form)
            if parse(source.when).uses_clock:
                yield "may not use now() or today(): a stored status must not change with time"
        if form.reveals_arm and kind not in MAY_REVEAL_THE_ARM:
            yield f"the form '{form.name}' reveals the arm, and blinded staff see this part of the status"

    def _date_mistakes(self, name: str) -> Iterator[str]:
        field = self.references.field_named(name)
        if field is None:
            yield unknown("field", name, self.form_by_field)
        elif field.type not in DATE_TYPES:
            yield f"'{name}' should be of the type {' or '.join(DATE_TYPES)}"

    def _answer_mistakes(self, name: str, code: str) -> Iterator[str]:
        field = self.references.field_named(name)
        if field is None:
            yield unknown("field", name, self.form_by_field)
        elif code not in field.options:
            yield unknown("choice", code, field.options)

    def _visit_mistakes(self, name: str) -> Iterator[str]:
        dated_visits = [visit.name for visit in self.study.visits if visit.day is not None]
        if name not in dated_visits:
            yield unknown("visit with a day", name, dated_visits)

    def _version_mistakes(self, file: StatusFile, date_field: str, version_field: str) -> Iterator[str]:
        consents = [*file.sources.get("consented", []), *file.sources.get("consented_in_person", [])]
        consent_dates = [source.date for source in consents if source.date in self.form_by_field]
        if date_field not in consent_dates:
            yield unknown("date of consent", date_field, consent_dates)
            return
        field = self.references.field_named(version_field)
        if field is None:
            yield unknown("field", version_field, self.form_by_field)
            return
        form = self.form_by_field[version_field]
        # Saving any other form does not decide the status again. None of these reveals the arm.
        consent_forms = [self.form_by_field[name].name for name in consent_dates]
        is_beside_date = form.name == self.form_by_field[date_field].name
        has_one_record = not form.repeats and len(self.references.visits_of(form)) == 1
        if field.type != "decimal" or field.group:
            yield f"'{version_field}' should be a single value of the type decimal"
        elif not is_beside_date and not (has_one_record and form.name in consent_forms):
            yield f"'{version_field}' should be on the date's form, or on a consent form filled in once"

    def _consent_form_mistakes(self, name: str) -> Iterator[str]:
        if not name:
            return
        form = self.forms.get(name)
        if form is None:
            yield unknown("form", name, self.forms)
        elif form.owner != "site" or form.reveals_arm or len(self.references.visits_of(form)) != 1:
            yield "should be a site's form, at one visit, that does not reveal the arm"


def _is_single_value(form: Form, name: str) -> bool:
    """Return whether the form has this field, outside any group."""
    return name in form.by_name and not form.by_name[name].group
