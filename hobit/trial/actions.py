"""Creates the trial, its sites and its patients, and locks subjects for other actions."""

import re
import secrets
from uuid import UUID
from zoneinfo import available_timezones

from django.db import connection
from django.db.models import Q

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import System, action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.trial.models import Site, StudyVersion, Subject, Trial
from hobit.trial.study import current_study
from hobit.trial.study.schema import Study

# No vowels, so no words; none of 0 1 2 5 8 or the letters that handwriting confuses with them.
CODE_ALPHABET = "34679CDFHJKMNPRTVWX"
# An advisory lock's number, above those that `hobit.database.locks` derives from names.
EVERY_SUBJECT_LOCK = 2**32
MAX_SITE_NUMBER = 9999


def random_code(length: int) -> str:
    """Return a random code that is safe to copy by hand or read aloud."""
    return "".join(secrets.choice(CODE_ALPHABET) for _ in range(length))


@action
def create_trial(*, is_synthetic: bool, by: System) -> Trial:
    return Trial.objects.create(id=1, is_synthetic=is_synthetic, created_at=clock.now())


@action
def install_study(*, study: Study, by: System) -> None:
    """Store the study definition, unless it is the same as the latest stored one."""
    content = study.model_dump(mode="json", exclude_defaults=True)
    latest = StudyVersion.objects.order_by("pk").last()
    if latest is not None and latest.content == content:
        return
    if latest is not None and Subject.objects.exists():
        # Assignments store an arm by its number, which must keep its meaning.
        old_arms = [(arm["name"], arm.get("dose")) for arm in latest.content["arms"]]
        new_arms = [(arm.name, arm.dose) for arm in study.arms]
        if old_arms != new_arms:
            raise Refused(
                "study.toml: arms: their names, doses and order cannot change once a patient is screened."
            )
    StudyVersion.objects.create(content=content, installed_at=clock.now())


@action
def create_site(*, number: int, name: str, country: str, time_zone: str, by: Actor) -> Site:
    require(by, Permission.MANAGE_ACCOUNTS)
    transaction_lock("changing sites")
    if not 1 <= number <= MAX_SITE_NUMBER:
        raise Refused(f"A site's number is from 1 to {MAX_SITE_NUMBER}.")
    if Site.objects.filter(number=number).exists():
        raise Refused(f"There is a site number {number} already.")
    return _save_site(Site(number=number), name, country, time_zone)


@action
def correct_site(*, site: Site, name: str, country: str, time_zone: str, reason: str, by: Actor) -> Site:
    require(by, Permission.MANAGE_ACCOUNTS)
    transaction_lock("changing sites")
    has_subjects = Subject.objects.filter(Q(site=site) | Q(moved_from_number=site.number)).exists()
    if time_zone != site.time_zone and has_subjects:
        raise Refused("The time zone cannot change once the site has screened: it would move recorded times.")
    return _save_site(site, name, country, time_zone)


def _save_site(site: Site, name: str, country: str, time_zone: str) -> Site:
    name = " ".join(clean_text(name).split())
    country = clean_text(country).upper()
    if not 1 <= len(name) <= 150:
        raise Refused("Give the site a name of up to 150 characters.")
    if Site.objects.filter(name__iexact=name).exclude(number=site.number).exists():
        raise Refused(f"There is a site named {name} already.")
    if not re.fullmatch("[A-Z]{2}", country):
        raise Refused("Give the country as two letters, such as US or CA.")
    if time_zone not in available_timezones():
        raise Refused(f"'{time_zone}' is not a time zone. Use a name such as America/Chicago.")
    site.name = name
    site.country = country
    site.time_zone = time_zone
    site.save()
    return site


@action
def add_patient(*, site: Site, request_key: UUID, by: User) -> tuple[Subject, bool]:
    """Add a patient to screen. Return the patient, and False if this request key had added them already."""
    require(by, Permission.RANDOMIZE, site=site)
    study_id = _unused_study_id()
    subject, was_added = Subject.objects.get_or_create(
        request_key=request_key, defaults={"site": site, "study_id": study_id, "screened_at": clock.now()}
    )
    if subject.site_id != site.pk:
        raise Refused("This page was opened for another site. Start the screening again.")
    return subject, was_added


def _unused_study_id() -> str:
    # Random, so that an ID tells nothing of the order of enrollment; prefixed, so that it is never a number.
    prefix = current_study().trial.id_prefix
    while True:
        study_id = f"{prefix}-{random_code(6)}"
        if not Subject.objects.filter(study_id=study_id).exists():
            return study_id


def lock_subject(subject: Subject) -> None:
    """Make other changes to this subject wait for the current action, and bring `subject` up to date."""
    with connection.cursor() as cursor:
        # The first lock is shared, so only `lock_every_subject` ever makes it wait.
        cursor.execute(
            "SELECT pg_advisory_xact_lock_shared(%s); "
            "SELECT enrolled_at, is_arm_unseen, site_id FROM trial_subject WHERE id = %s FOR NO KEY UPDATE",
            [EVERY_SUBJECT_LOCK, subject.pk],
        )
        subject.enrolled_at, subject.is_arm_unseen, site_id = cursor.fetchone()
    if site_id != subject.site_id:
        # The caller has checked its permission at a site that the subject has left meanwhile.
        raise Refused(f"{subject} has just moved to another site. Open the page again.")


def lock_every_subject() -> None:
    """Wait for the changes under way to any subject, and hold back new ones until the current action ends."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(%s)", [EVERY_SUBJECT_LOCK])
