"""Gathers the items of an adverse event's report from its form, the casebook and the files."""

from adverse_events.definition import current_safety
from adverse_events.event_form import is_fatal, is_serious
from adverse_events.models import Case, Filing
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from hobit.trial.times import show_date, show_instant
from reports.safety_report import from_files, review
from reports.safety_report.items import Item, Parts
from reports.safety_report.whereabouts import began_at, device_named, devices_in_use, site_at

ON_EVENT_FORM = "The site's coordinator or investigator can answer on the adverse event form"
IN_CASEBOOK = "The site's coordinator or investigator can submit in the subject's casebook"
# A record keeps the version of the form that it was entered on, so it never gains a question.
NOT_ASKED = "This version of the adverse event form does not ask, so the site can only say in its narrative"
NO_DEVICE = "Does not apply: no study device was used"
ASSESSMENT_FIELDS = ("ae_grade", "ae_relation", "ae_expected", "ae_action", "ae_treatment")
# These are left out of the report when they are blank.
ONLY_IF_GIVEN = ("ae_serious_aware_at", "ae_resolved_on")


class EventItems:
    """The items of one case's report. The event's form may be of any version."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.casebook = Casebook(case.subject, submitted_only=True)
        self.event = self.casebook.sheet_of(case.record)
        self.began_at = began_at(self.event)
        self.site = site_at(case.subject, self.began_at)
        self.risks = review.risks_of(case.matters.all())
        self.earlier_reports = self._count_earlier_reports()

    def _count_earlier_reports(self) -> int:
        """Count the filings. With nothing new since the last, this is still that report."""
        filings = list(self.case.steps.filter(name="file").values_list("at", flat=True))
        if not filings or self.case.filing != Filing.FILED:
            return len(filings)
        if review.has_news_since(max(filings), self.case.code, self.risks):
            return len(filings)
        return len(filings) - 1

    def parts(self) -> Parts:
        return {
            "patient": self._patient(),
            "event": self._event(),
            "description": [self._answer("ae_narrative", "Narrative")],
            "assessment": self._assessment(),
            "history": self._history(),
            "facility": from_files.facility_items(self.site),
            "device": self._device(),
            "reporter": self._reporter(),
            "sponsor": from_files.sponsor_items(
                self.case.code, self.case.first_notice_at, self.earlier_reports
            ),
            "conclusions": review.risk_items(self.risks),
            "evaluation": self._evaluation(),
        }

    def _answer(self, name: str, label: str) -> Item:
        """Return an answer on the event's form, under the report's own label."""
        remedy = ON_EVENT_FORM if name in self.event.form.by_name else NOT_ASKED
        return Item(label, _text(self.event, name), remedy)

    def _patient(self) -> list[Item]:
        items = [Item("Identifier", str(self.case.subject))]
        catalog = self.casebook.catalog
        for name in current_safety().patient_fields:
            form = catalog.current(catalog.form_by_field[name])
            texts = [_text(sheet, name) for sheet in self.casebook.sheets_with(name)]
            first_text = next(filter(None, texts), "")
            items.append(Item(form.by_name[name].label, first_text, IN_CASEBOOK))
        return items

    def _event(self) -> list[Item]:
        items = [
            Item("Adverse event", "Yes"),
            self._answer("ae_product_problem", "Product problem"),
            self._answer("ae_term", "Event"),
            self._answer("ae_onset_at", "Date of the event"),
            self._answer("ae_aware_at", "When the site's team became aware"),
            self._answer("ae_seriousness", "Outcomes that make it serious"),
            self._answer("ae_intervention", "Required intervention to prevent permanent impairment"),
            self._answer("ae_outcome", "Outcome so far"),
        ]
        for name in ONLY_IF_GIVEN:
            if text := _text(self.event, name):
                items.append(Item(self.event.form.by_name[name].label, text))
        items += self._death()
        if submitted_at := self.case.record.submitted_at:
            items.append(Item("Reported by the site", show_instant(submitted_at, self.casebook.zone)))
        items.append(from_files.report_date_item(self.casebook.now))
        return items

    def _death(self) -> list[Item]:
        """Return the date of death in the subject's status, and the form's own if that differs."""
        if self.casebook.died_on is None:
            return [self._answer("ae_death_date", "Date of death")] if is_fatal(self.event) else []
        if not self.casebook.status.vital.is_exact:
            # The status has only an estimate, which must not pass for the date.
            remedy = "The site's coordinator or investigator can add to the form that reports the death"
            return [Item("Date of death", "", remedy)]
        in_status = show_date(self.casebook.died_on)
        on_form = _text(self.event, "ae_death_date")
        if on_form and on_form != in_status:
            return [Item("Date of death", f"{in_status}, but {on_form} on this event's form")]
        return [Item("Date of death", in_status)]

    def _assessment(self) -> list[Item]:
        fields = self.event.form.by_name
        asked = [fields[name] for name in ASSESSMENT_FIELDS if name in fields]
        return [self._answer(field.name, field.label) for field in asked if self.event.is_shown(Cell(field))]

    def _history(self) -> list[Item]:
        """Return a line for each form of tests, history or concomitant products that the study names."""
        forms = current_safety().history_forms
        if not forms:
            return [Item("Tests, history and concomitant products", "See the description")]
        catalog = self.casebook.catalog
        items = []
        for form in forms:
            is_submitted = any(self.casebook.sheets(visit, form) for visit in catalog.visits_of(form))
            text = "See the appendix" if is_submitted else ""
            items.append(Item(catalog.current(form).title, text, IN_CASEBOOK))
        return items

    def _involves_device(self) -> bool:
        """Whether a device may have had a part. It did not only if somebody has said so."""
        if _text(self.event, "ae_device") or self.event.values.get("ae_product_problem") == "1":
            return True
        if self.case.filing == Filing.NOT_EXPOSED:
            return False
        # The medical monitor's confirmation of exposure outweighs the site's answer.
        return self.case.is_unblinded or self.event.values.get("ae_device_operator") != "not_used"

    def _device(self) -> list[Item]:
        study_device = Item("Study device", current_safety().device)
        if not self._involves_device():
            return [study_device, Item("Identity, operator and availability", NO_DEVICE)]
        return [
            study_device,
            *self._identity(),
            self._answer("ae_device_operator", "Operator of the device"),
            self._answer("ae_device_available", "Available for evaluation"),
        ]

    def _identity(self) -> list[Item]:
        """Describe the device that the form names or, if it names none, the site's only one."""
        name = self.event.values.get("ae_device")
        # An answer that is blank or marked as missing is not a string.
        if isinstance(name, str):
            device = device_named(name, self.site)
            if device is None:
                remedy = (
                    f"The form names the device “{name}”, which is not in the file of {self.site}. "
                    "The site's investigator can add it there, or correct the form, to supply"
                )
                return [Item("The site's name for it", name), *from_files.unidentified_device(remedy)]
            known_as = device.name
        else:
            candidates = devices_in_use(self.site, self.began_at)
            if not candidates:
                return from_files.unidentified_device(from_files.in_file_of(self.site))
            if len(candidates) > 1:
                return from_files.unidentified_device(self._answer("ae_device", "").remedy)
            [device] = candidates
            known_as = f"{device}, the only device in the site's file for that date"
        implant_dates = [
            self._answer("ae_implanted_on", "Date implanted"),
            Item("Date explanted", _text(self.event, "ae_explanted_on") or "None reported"),
        ]
        return [Item("The site's name for it", known_as), *from_files.device_items(device, implant_dates)]

    def _reporter(self) -> list[Item]:
        record = self.case.record
        reporter = record.submitted_by or record.saved_by
        # After a move, the new site may report what happened at the old one.
        reporting_site = site_at(self.case.subject, record.submitted_at or record.saved_at)
        told_fda = _text(self.event, "ae_reported_to_fda")
        return from_files.reporter_items(reporter, reporting_site, told_fda=told_fda)

    def _evaluation(self) -> list[Item]:
        items = [
            Item("Type of event", self._type_of_event()),
            from_files.follow_up_item(self.earlier_reports),
        ]
        if not self._involves_device():
            return [*items, Item("Evaluation and remedial action", NO_DEVICE)]
        return [*items, *from_files.evaluation_items(self.case.code)]

    def _type_of_event(self) -> str:
        """Classify the event. The regulation's "serious injury" is narrower than a serious event."""
        event = self.event
        is_serious_injury = (
            event.value("ae_seriousness", code="life_threatening")
            or event.value("ae_seriousness", code="disability")
            or event.values.get("ae_intervention") == "1"
        )
        if is_fatal(event):
            harm = "Death"
        elif is_serious_injury:
            harm = "Serious injury"
        elif is_serious(event):
            harm = "Other serious event"
        else:
            harm = "Event that is not serious"
        if event.values.get("ae_product_problem") == "1":
            return f"{harm}, and malfunction"
        return harm


def _text(sheet: Sheet, name: str) -> str:
    """Return an answer as a person reads it, or no text if it is blank or the form has no such field."""
    field = sheet.form.by_name.get(name)
    return sheet.text(Cell(field)) if field else ""
