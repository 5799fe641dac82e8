"""Acts out a device problem and an emergency deviation, each with reports that are still owed."""

from datetime import datetime, timedelta
from uuid import uuid4

from adverse_events.models import Party, RequiredReport, Trigger
from adverse_events.reporting.actions import by_hand, telling
from demo.staff import Staff
from hobit import clock
from hobit.accounts.roles import Role
from hobit.trial.models import Subject


def report_a_device_problem(staff: Staff, now: datetime) -> None:
    """A fault is reported and assessed. The site has told its IRB, and the sponsor has yet to tell anyone."""
    team = staff.teams[1]
    site = team.site
    investigator = team.members[Role.INVESTIGATOR]
    with clock.pretend(now - timedelta(days=3)):
        day = site.date_of(clock.now())
        problem = by_hand.report_device_problem(
            site=site,
            device=site.devices.first(),
            occurred_on=day,
            learned_on=day,
            description="The exhaust valve stuck half open at the morning test. The chamber was empty.",
            is_serious=True,
            operator="Health professional",
            is_available=True,
            request_key=uuid4(),
            by=investigator,
        )
    with clock.pretend(now - timedelta(days=2, hours=12)):
        assessment = "With a subject inside, this could cause a sudden loss of pressure."
        by_hand.assess(matter=problem, text=assessment, by=staff.central[Role.MEDICAL_MONITOR])
    with clock.pretend(now - timedelta(days=1)):
        report = problem.reports.get(owner=RequiredReport.Owner.INVESTIGATOR)
        irb = report.notifications.get(party=Party.IRB)
        day = site.date_of(clock.now())
        telling.record_told(
            report=report, recipients=[irb.pk], told_on=day, reference="Its portal", by=investigator
        )


def report_an_emergency_deviation(staff: Staff, now: datetime) -> None:
    """The logins' site has just reported one, so the medical monitor and the investigator both have work."""
    team = staff.teams[0]
    subject = Subject.objects.filter(site=team.site).exclude(enrolled_at=None).order_by("enrolled_at").last()
    if subject is None:
        return
    with clock.pretend(now - timedelta(hours=1)):
        by_hand.report_about_subject(
            subject=subject,
            trigger=Trigger.EMERGENCY_DEVIATION,
            occurred_on=team.site.date_of(clock.now()),
            description="Study procedures were abandoned for an urgent scan, after a pupil dilated.",
            request_key=uuid4(),
            by=team.members[Role.COORDINATOR],
        )
