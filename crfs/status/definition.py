"""Which answers feed a subject's status: `status.toml` in the study folder. docs/status.md has its keys."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crfs.definitions.folder import StudyFolder
from crfs.definitions.references import BUILT_IN_FIELDS, Checker
from crfs.definitions.schema import Form
from crfs.expressions import ExpressionError, parse
from crfs.status.parts import Kind
from hobit.trial.study.files import InvalidStudy, Mistake, Section, load_file, load_optional, unknown
from hobit.trial.study.schema import Days, Name, Study

STATUS_FILE = "status.toml"
DEFAULTS_FOLDER = Path(__file__).parent
DEFAULTS_FILE = "defaults.toml"
DATE_TYPES = ("date", "datetime")
# Blinded staff are shown all the rest, so it must not rest on a form that only some arms have.
MAY_REVEAL_THE_ARM = (Kind.DIED, Kind.WITHDREW, Kind.HELD, Kind.STOPPED)

KindName = Literal[
    "died", "contact", "unreached", "consented", "exception", "consent_sought", "woke", "lacks_capacity",
    "consented_in_person", "withdrew", "held", "stopped", "transferred", "discharged", "completed", "lost",
]  # fmt: skip
FillName = Literal["died", "withdrew", "contact", "stopped"]


class Source(Section):
    """It holds for a record where `when` is true; without `when`, where `date` is filled in."""

    when: str = ""
    date: str = ""
    about: list[Name] = []
    why: str = ""

    @property
    def fields(self) -> list[str]:
        """Those that it reads, with the date first."""
        named = [self.date] if self.date else []
        if self.when:
            named += sorted({reference.field for reference in parse(self.when).references})
        named += self.about
        return [name for name in named if name not in BUILT_IN_FIELDS]


class Fill(Section):
    """What a new record starts with, once the status knows it."""

    dates: list[Name] = []
    answers: dict[Name, str] = {}


class ConsentForms(Section):
    in_person_form: str = ""
    renewal_form: str = ""
    within_days: Days = 14


class StatusFile(Section):
    bedside_visits: list[Name] = []
    consent: ConsentForms = ConsentForms()
    sources: dict[KindName, list[Source]] = {}
    fill: dict[FillName, Fill] = {}


@dataclass(frozen=True)
class StatusRules:
    file: StatusFile
    # By the name of the form that they read.
    sources: dict[str, list[tuple[Kind, Source]]]

    def has(self, *kinds: Kind) -> bool:
        return bool(self.forms_with(*kinds))

    def forms_with(self, *kinds: Kind) -> list[str]:
        return [form for form, sources in self.sources.items() if any(kind in kinds for kind, _ in sources)]


OtherSources = Callable[[Path], Iterable[tuple[Kind, Source]]]
_other_files: list[OtherSources] = []


def add_sources(read: OtherSources) -> None:
    """The extension point for keys of another study file that feed the status."""
    _other_files.append(read)


def read_rules(folder: Path, study: Study, forms: Mapping[str, Form]) -> StatusRules:
    """A study without the file gets those of the defaults that fit its forms."""
    checker = _StatusChecker(study, forms)
    file = load_optional(folder, STATUS_FILE, StatusFile)
    if file is None:
        file = checker.what_fits(load_file(DEFAULTS_FOLDER, DEFAULTS_FILE, StatusFile))
    named = [(Kind(kind), source) for kind, sources in file.sources.items() for source in sources]
    # Where two places name one date for one purpose, this file's own source has the conditions on it.
    covered = {(kind, key) for kind, source in named for key in (source.date, source.when)}
    for kind, source in _named_elsewhere(folder, study):
        if (kind, source.date or source.when) not in covered:
            named.append((kind, source))
    by_form: dict[str, list[tuple[Kind, Source]]] = {}
    for kind, source in named:
        if form := checker.form_of(source):
            by_form.setdefault(form.name, []).append((kind, source))
    return StatusRules(file, by_form)


def _named_elsewhere(folder: Path, study: Study) -> Iterator[tuple[Kind, Source]]:
    for name in study.outcome.death_date_fields:
        yield Kind.DIED, Source(date=name)
    if study.outcome.withdrawal_date_field:
        yield Kind.WITHDREW, Source(date=study.outcome.withdrawal_date_field)
    for read in _other_files:
        yield from read(folder)


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    try:
        file = load_optional(folder.path, STATUS_FILE, StatusFile)
    except InvalidStudy as invalid:
        yield from invalid.mistakes
        return
    if file is not None:
        for key, message in _StatusChecker(folder.study, folder.forms).mistakes(file):
            yield Mistake(STATUS_FILE, key, message)


class _StatusChecker:
    def __init__(self, study: Study, forms: Mapping[str, Form]) -> None:
        self.study = study
        self.forms = forms
        self.expressions = Checker(study, forms)
        self.homes = self.expressions.homes

    def form_of(self, source: Source) -> Form | None:
        return next((self.homes[name] for name in source.fields if name in self.homes), None)

    def mistakes(self, file: StatusFile) -> Iterator[tuple[str, str]]:
        for kind, sources in file.sources.items():
            for position, source in enumerate(sources, start=1):
                for message in self._of_source(Kind(kind), source):
                    yield f"sources.{kind}[{position}]", message
        for name in file.bedside_visits:
            yield from (("bedside_visits", message) for message in self._of_visit(name))
        for key in ("in_person_form", "renewal_form"):
            for message in self._of_consent_form(getattr(file.consent, key)):
                yield f"consent.{key}", message
        for fact, fill in file.fill.items():
            for name in fill.dates:
                yield from ((f"fill.{fact}.dates", message) for message in self._of_date(name))
            for name, code in fill.answers.items():
                yield from ((f"fill.{fact}.answers", message) for message in self._of_answer(name, code))

    def what_fits(self, file: StatusFile) -> StatusFile:
        sources = {
            kind: [source for source in listed if not any(self._of_source(Kind(kind), source))]
            for kind, listed in file.sources.items()
        }
        fills = {
            fact: Fill(
                dates=[name for name in fill.dates if not any(self._of_date(name))],
                answers={
                    name: code for name, code in fill.answers.items() if not any(self._of_answer(name, code))
                },
            )
            for fact, fill in file.fill.items()
        }
        visits = [name for name in file.bedside_visits if not any(self._of_visit(name))]
        return StatusFile(bedside_visits=visits, sources=sources, fill=fills)

    def _of_source(self, kind: Kind, source: Source) -> Iterator[str]:
        if not (source.when or source.date):
            yield "needs 'when' or 'date'"
            return
        try:
            names = source.fields
        except ExpressionError as error:
            yield str(error)
            return
        if missing := [name for name in names if name not in self.homes]:
            yield unknown("field", missing[0], self.homes)
            return
        form = self.form_of(source)
        if form is None or any(name not in form.by_name or form.by_name[name].group for name in names):
            yield "should read single values of one form"
            return
        for name in (source.date, *source.about):
            if name in form.by_name:
                yield from self._of_date(name)
        if source.when:
            yield from self.expressions.expression(source.when, self.expressions.visits_of(form), form)
            if parse(source.when).uses_clock:
                yield "may not use now() or today(): a stored status must not change with time"
        if form.reveals_arm and kind not in MAY_REVEAL_THE_ARM:
            yield f"the form '{form.name}' reveals the arm, and blinded staff see this part of the status"

    def _of_date(self, name: str) -> Iterator[str]:
        if name not in self.homes:
            yield unknown("field", name, self.homes)
        elif self.homes[name].by_name[name].type not in DATE_TYPES:
            yield f"'{name}' should be of the type {' or '.join(DATE_TYPES)}"

    def _of_answer(self, name: str, code: str) -> Iterator[str]:
        if name not in self.homes:
            yield unknown("field", name, self.homes)
        elif code not in (options := self.homes[name].by_name[name].options):
            yield unknown("choice", code, options)

    def _of_visit(self, name: str) -> Iterator[str]:
        dated = [visit.name for visit in self.study.visits if visit.day is not None]
        if name not in dated:
            yield unknown("visit with a day", name, dated)

    def _of_consent_form(self, name: str) -> Iterator[str]:
        if not name:
            return
        form = self.forms.get(name)
        if form is None:
            yield unknown("form", name, self.forms)
        elif form.owner != "site" or form.reveals_arm or len(self.expressions.visits_of(form)) != 1:
            yield "should be a site's form, at one visit, that does not reveal the arm"
