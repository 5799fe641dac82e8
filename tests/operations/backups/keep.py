"""Makes this release's small backup, for later releases to restore: python -m tests.operations.backups.keep

Run it once for each release. A released one is never made again.
"""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from unittest.mock import patch
from uuid import uuid4

import django

# Those settings make a data folder that is thrown away, and the trail should name no real account.
os.environ |= {"DJANGO_SETTINGS_MODULE": "tests.settings", "LOGNAME": "operator"}
django.setup()

from django.conf import global_settings, settings
from django.core.management import call_command
from django.db import connection

from crfs.actions.attestations import sign
from crfs.actions.dcrs import move_dcrs, raise_dcr
from demo.build import open_sites
from hobit import __version__, clock
from hobit.accounts.models import User
from hobit.embedded import services
from operations.installation import bring_up_to_date
from randomization.actions.assignment import SYSTEM_RANDOM
from randomization.actions.envelopes import record_envelope
from reports.actions import release_report, request_reports
from reports.models import Kind, Report
from reports.tasks import prepare
from tests.adverse_events.cast import Cast
from tests.helpers import PASSWORD, enroll, save, screen

START = datetime(2026, 1, 12, 18, tzinfo=UTC)


def user(role):
    return User.objects.get(username=role.replace("_", "-"))


def on_day(day):
    return clock.pretend(START + timedelta(day))


def act_out():
    with on_day(-7):
        open_sites(PASSWORD)
    coordinator = user("coordinator")
    statistician = user("statistician")
    subjects = []
    for day, age in enumerate(("20", "34", "61")):
        with on_day(day):
            subjects.append(enroll(coordinator, age=age).subject)
    first, second, _ = subjects
    with on_day(3):
        code = first.site.envelopes.get(number=1).code
        patient = screen(coordinator, age="47")
        record_envelope(subject=patient, number=1, code=code, opened_at=clock.now(), by=coordinator)
        screen(coordinator, age="70")
        typed = {
            "risk_assessed_at": first.enrolled_at.isoformat(),
            "risk_motor": "5",
            "risk_conditions": ["none"],
            "risk_pupils": "2",
        }
        save(first, "baseline", "baseline_risk", typed, coordinator)
        Cast(second, user).reach("follow_up", ae_term="Pneumothorax,\tleft \\ “größer”")
    with on_day(4):
        place = {"subject": first, "visit": "baseline", "form": "baseline_risk", "key": "risk_motor"}
        dcr = raise_dcr(**place, text="The chart says 4.", request_key=uuid4(), by=user("data_manager"))
        typed["risk_motor"] = "4"
        record = save(first, "baseline", "baseline_risk", typed, coordinator, reason="Misread the chart")
        move_dcrs(dcrs=[dcr], step="answer", text="Corrected.", by=coordinator)
        record.refresh_from_db()
        signer = {"username": "investigator", "password": PASSWORD, "by": user("investigator")}
        sign(records=[record], as_casebook=False, signing=uuid4(), **signer)
    with on_day(5):
        request_reports(kinds=[Kind.SAFETY], by=statistician)
        prepare(Report.objects.get())
        release_report(report=Report.objects.get(), by=statistician)


def main():
    settings.PASSWORD_HASHERS = global_settings.PASSWORD_HASHERS
    with services.running(settings.HOBIT_HOME), patch.object(SYSTEM_RANDOM, "random", Random(1).random):
        bring_up_to_date(settings.HOBIT_STUDY)
        act_out()
        call_command("backup", "--out", Path(__file__).parent / "kept" / f"{__version__}.zip")
        connection.close()


if __name__ == "__main__":
    main()
