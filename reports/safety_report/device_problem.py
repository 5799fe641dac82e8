"""The individual report of a device problem that harmed nobody, and so has no subject."""

from dataclasses import dataclass
from datetime import date, datetime

from adverse_events.definition import current_safety
from adverse_events.models import Matter, Notification, Party
from hobit import clock
from hobit.accounts.models import User
from hobit.documents.pdf import render_snapshot_pdf
from hobit.trial.models import Site
from hobit.trial.times import show_date
from regulatory.details.models import Device
from reports.safety_report import from_files, review
from reports.safety_report.items import Item, Parts, missing_from, yes_or_no

FROM_SITE = "The site's coordinator or investigator can supply"
NO_PATIENT = "Does not apply: no patient was harmed"


@dataclass(frozen=True, kw_only=True)
class DeviceProblemFacts:
    """What the report needs to know of a device problem."""

    code: str
    site: Site
    device: Device | None
    occurred_on: date
    # When the site learned of it, and when the sponsor did.
    learned_on: date
    first_notice_at: datetime
    description: str
    # In the words to print, such as "Health professional". It is blank if nobody has said.
    operator: str
    is_available_for_evaluation: bool | None
    reporter: User
    was_reported_to_fda: bool | None = None
    # How many reports of this problem the sponsor filed before this one.
    earlier_reports: int = 0
    # The medical monitor's assessment, and any judgment of unreasonable risk.
    conclusions: tuple[Item, ...] = ()


def facts_of(matter: Matter) -> DeviceProblemFacts:
    """Return the facts of a device problem that a site has reported."""
    site = matter.site
    if site is None or matter.reported_by is None:
        raise ValueError(f"{matter} is no device problem.")
    risks = review.risks_of(Matter.objects.filter(pk=matter.pk))
    return DeviceProblemFacts(
        code=matter.code,
        site=site,
        device=matter.device,
        occurred_on=site.date_of(matter.occurred_at),
        learned_on=site.date_of(matter.learned_at),
        first_notice_at=matter.notice_at,
        description=matter.description,
        operator=matter.details["operator"],
        is_available_for_evaluation=matter.details["is_available"],
        reporter=matter.reported_by,
        was_reported_to_fda=matter.details["was_reported_to_fda"],
        earlier_reports=_earlier_reports(matter, risks),
        conclusions=(review.assessment_item(matter), *review.risk_items(risks)),
    )


def _earlier_reports(matter: Matter, risks: list[Matter]) -> int:
    """Count the times that FDA was told. With nothing new since the last, this is still that report."""
    to_fda = Notification.objects.filter(report__matter=matter, party=Party.FDA)
    filings = [notification.told_at for notification in to_fda if notification.told_at]
    if not filings:
        return 0
    last_filed_at = max(filings)
    was_assessed_since = matter.assessed_at is not None and matter.assessed_at > last_filed_at
    if was_assessed_since or review.has_news_since(last_filed_at, matter.code, risks):
        return len(filings)
    return len(filings) - 1


def render_device_problem_report(problem: DeviceProblemFacts) -> bytes:
    return render_snapshot_pdf("reports/safety_report/base.html", lambda: _contents(problem))


def missing_problem_items(problem: DeviceProblemFacts) -> list[str]:
    """Return sentences that say what the problem's report lacks, and who can supply it."""
    return missing_from(parts_of(problem))


def _contents(problem: DeviceProblemFacts) -> dict[str, object]:
    return {
        "number": problem.code,
        "type_of_report": from_files.type_of_report(problem.earlier_reports),
        "site": problem.site,
        "now": clock.now(),
        "parts": parts_of(problem),
    }


def parts_of(problem: DeviceProblemFacts) -> Parts:
    site = problem.site
    told_fda = yes_or_no(problem.was_reported_to_fda)
    return {
        "patient": [Item("Identifier, age, sex and weight", NO_PATIENT)],
        "event": [
            Item("Adverse event or product problem", "Product problem"),
            Item("Outcomes, including required intervention", NO_PATIENT),
            Item("Date of the problem", show_date(problem.occurred_on)),
            Item("When the site's team became aware", show_date(problem.learned_on)),
            from_files.report_date_item(clock.now()),
        ],
        "description": [Item("Description", problem.description, FROM_SITE)],
        "history": [Item("Tests, history and concomitant products", NO_PATIENT)],
        "facility": from_files.facility_items(site),
        "device": [
            Item("Study device", current_safety().device),
            *_identity(problem.device),
            Item("Operator of the device", problem.operator, FROM_SITE),
            Item("Available for evaluation", yes_or_no(problem.is_available_for_evaluation), FROM_SITE),
        ],
        "reporter": from_files.reporter_items(problem.reporter, site, told_fda=told_fda),
        "sponsor": from_files.sponsor_items(problem.code, problem.first_notice_at, problem.earlier_reports),
        "conclusions": list(problem.conclusions),
        "evaluation": [
            Item("Type of event", "Malfunction"),
            from_files.follow_up_item(problem.earlier_reports),
            *from_files.evaluation_items(problem.code),
        ],
    }


def _identity(device: Device | None) -> list[Item]:
    if device is None:
        return from_files.unidentified_device(FROM_SITE)
    implant_dates = [Item("Dates implanted and explanted", NO_PATIENT)]
    return [Item("The site's name for it", device.name), *from_files.device_items(device, implant_dates)]
