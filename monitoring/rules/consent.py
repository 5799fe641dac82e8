"""Checks a recorded consent against the site's file, for the form's notices and for deviations alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from weakref import WeakKeyDictionary

from django.db.models import Q

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import missing_reason
from crfs.expressions import Reference
from hobit.trial.models import Site
from hobit.trial.times import show_date
from monitoring.rules.schema import Consent
from randomization.models import Assignment
from regulatory.consent import ConsentFile, consent_files_of
from regulatory.models import show_version

NOT_DELEGATED = "consent_not_delegated"
NOT_TRAINED = "consent_not_trained"
NOT_APPROVED = "consent_version"

_files_by_casebook: WeakKeyDictionary[Casebook, list[ConsentFile]] = WeakKeyDictionary()


@dataclass(frozen=True)
class ConsentFault:
    """One way in which a recorded consent disagrees with the site's regulatory file."""

    kind: str
    field: str
    day: date
    message: str


def files_for(casebook: Casebook) -> list[ConsentFile]:
    """Return the consent files of the subject's site and, after a move, of the enrolling site.

    They are read once for each casebook.
    """
    if casebook not in _files_by_casebook:
        subject = casebook.subject
        enrolling = Assignment.objects.filter(subject_id=subject.pk).values("site_number")
        sites = Site.objects.filter(Q(pk=subject.site_id) | Q(number__in=enrolling))
        _files_by_casebook[casebook] = consent_files_of(sites)
    return _files_by_casebook[casebook]


def present_file(casebook: Casebook) -> ConsentFile:
    """Return the consent file of the site where the subject is now."""
    return next(file for file in files_for(casebook) if file.site.pk == casebook.subject.site_id)


def faults_of(sheet: Sheet, consent: Consent) -> Iterator[ConsentFault]:
    """Check who took consent, and on which version.

    A field that is blank, or that an older version of the form does not ask, is no fault.
    """
    taker = sheet.value(consent.taker_field)
    version = sheet.value(consent.version_field)
    is_unnamed = _is_marked_missing(sheet, consent.taker_field)
    if taker is None and version is None and not is_unnamed:
        return
    moment = sheet.read(Reference(field=consent.date_field))
    if not isinstance(moment, date):
        return
    files = _files_that_apply(sheet.casebook, moment)
    # A name that no file knows was stored at another site, or has been corrected since.
    takers_files = [file for file in files if isinstance(taker, str) and file.has_on_staff(taker)]
    files = takers_files or files
    day = files[0].day_of(moment)

    if is_unnamed:
        message = "Nobody on the site's staff is named as having taken consent."
        yield ConsentFault(NOT_DELEGATED, consent.taker_field, day, message)
    elif takers_files and not any(file.was_delegated(str(taker), moment) for file in takers_files):
        message = f"By the site's file, {taker} was not delegated to take consent on {show_date(day)}."
        yield ConsentFault(NOT_DELEGATED, consent.taker_field, day, message)
    elif courses := _courses_lacking(takers_files, str(taker), moment):
        message = (
            f"By the site's file, {taker} was not trained to take consent on {show_date(day)}. "
            f"Not in force: {'; '.join(courses)}."
        )
        yield ConsentFault(NOT_TRAINED, consent.taker_field, day, message)

    # `was_approved` gives None where a file cannot say, and that is no fault.
    if isinstance(version, Decimal) and all(file.was_approved(version, moment) is False for file in files):
        message = f"By the site's file, version {show_version(version)} was not approved on {show_date(day)}."
        yield ConsentFault(NOT_APPROVED, consent.version_field, day, message)


def _courses_lacking(files: list[ConsentFile], taker: str, moment: date) -> list[str]:
    """Return the courses that the taker lacked. Being in order at one site that delegated them is enough."""
    delegating = [file for file in files if file.was_delegated(taker, moment)]
    lacking_by_site = [file.courses_lacking(taker, moment) for file in delegating]
    return min(lacking_by_site, key=len, default=[])


def _files_that_apply(casebook: Casebook, moment: date) -> list[ConsentFile]:
    """Until the day of randomization, a subject who has moved since was at the site that enrolled them."""
    files = files_for(casebook)
    subject = casebook.subject
    earlier = [file for file in files if file.site.pk != subject.site_id]
    if earlier and subject.enrolled_at:
        enrolling = earlier[0]
        if enrolling.day_of(moment) <= enrolling.day_of(subject.enrolled_at):
            return earlier
    return files


def _is_marked_missing(sheet: Sheet, name: str) -> bool:
    if not missing_reason(sheet.values.get(name)):
        return False
    return sheet.is_shown(Cell(sheet.form.by_name[name]))
