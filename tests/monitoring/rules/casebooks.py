"""Casebooks of unsaved records, written as `field=value` words, so that a case fits on a line.

`day2:field` names the visit, `field#2` the row or (on a form that repeats) the record. An instant is hours from
randomization, as in `3h`, and a date is days from it, as in `30d`. Several choices are joined by commas.
"""

from datetime import UTC, datetime, timedelta
from functools import cache

from django.conf import settings

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog
from crfs.definitions.folder import read_folder
from crfs.models import FormVersion, Record
from hobit.trial.models import Site, Subject
from randomization.models import Assignment

# 10:00 at the site.
RANDOMIZED = datetime(2025, 6, 2, 15, tzinfo=UTC)
CONTROL = 1
DIVE = 3
NBH = 4
ELIGIBLE = """age=34 sex=male injured_at=-3h admitted_at=-2h mechanism=blunt major_surgery=0 gcs_eye=1 gcs_verbal=untestable
gcs_motor=4 left_pupil_reacts=1 right_pupil_reacts=1 prior_deficit=0 spinal_injury=0 inr=1.1 consent=signed consented_at=-1h"""


def day(number):
    return RANDOMIZED.date() + timedelta(number)


@cache
def catalog():
    forms = read_folder(settings.HOBIT_STUDY).forms.values()
    return Catalog(
        [FormVersion(pk=key, definition=form.model_dump()) for key, form in enumerate(forms, 1)], ""
    )


def _stored(field, text):
    if text == "?":
        return {"missing": "unknown"}
    if field.type == "datetime":
        return (RANDOMIZED + timedelta(hours=float(text.removesuffix("h")))).isoformat()
    if field.type == "date":
        return str(day(int(text.removesuffix("d"))))
    return text.split(",") if field.type == "choices" else text


def _values(words):
    records = {}
    for word in words.split():
        where, _, text = word.partition("=")
        visit, _, name = where.rpartition(":")
        name, _, number = name.partition("#")
        form = catalog().current(catalog().form_by_field[name])
        field = form.by_name[name]
        number = int(number or 1)
        visit = visit or catalog().visits_of(form.name)[0]
        values = records.setdefault((visit, form.name, number if form.repeats else 1), {})
        if field.group:
            is_hourly = form.groups_by_name[field.group].hours
            row = f"{field.group}.t{RANDOMIZED:%Y%m%d%H%M}" if is_hourly else f"{field.group}.r{number}"
            values |= {} if is_hourly else {row: True}
            name = f"{row}.{name}"
        values[name] = _stored(field, text)
    return records


def casebook(words="", *, arm=CONTROL, hours=1, flags=None, drafts=()):
    """A subject who was eligible when randomized, `hours` ago. A later word replaces an earlier one."""
    subject = Subject(
        study_id="HB-TEST", site=Site(number=1, time_zone="America/Chicago"), enrolled_at=RANDOMIZED
    )
    subject.assignment = Assignment(
        arm=arm,
        randomized_at=RANDOMIZED,
        treatment_deadline=RANDOMIZED + timedelta(hours=4),
        facts={
            "form_version": catalog().current("eligibility").version,
            "values": _values(ELIGIBLE)["screening", "eligibility", 1],
        },
        deviations=flags or {},
    )
    book = Casebook(subject, catalog=catalog(), now=RANDOMIZED + timedelta(hours=hours), submitted_only=True)
    records = [
        Record(
            visit=visit,
            form=form,
            instance=instance,
            version_id=catalog().current_keys[form],
            values=values,
            saved_at=book.now if form == "end_of_study" else RANDOMIZED,
            submitted_at=None if form in drafts else RANDOMIZED,
        )
        for (visit, form, instance), values in _values(f"{ELIGIBLE} {words}").items()
    ]
    book.take(set(catalog().current_keys), records)
    return book
