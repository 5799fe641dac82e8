"""Takes one event through the chain, each step as the right person."""

from uuid import uuid4

from adverse_events.actions import decisions, filing, medical, notices, rulings, site_tasks
from adverse_events.coding.selectors import search_terms
from adverse_events.event_form import Ruling
from adverse_events.models import Case, Notice
from crfs.actions import set_removed
from hobit import clock
from hobit.outbox.models import Mail
from tests.helpers import PASSWORD, save, save_anyway

UNRELATED = Ruling(True, False, False)
RELATED = Ruling(True, False, True)
EXPEDITED = Ruling(True, True, True)
# With these, a serious event's report is complete.
THE_REST = {
    "ae_grade": "3",
    "ae_special_interest": "pneumothorax",
    "ae_relation": "possible",
    "ae_expected": "1",
    "ae_action": "none",
    "ae_treatment": ["procedure"],
    "ae_outcome": "ongoing",
    "ae_narrative": "A chest tube was placed.",
}
NOT_SERIOUS = {"ae_seriousness": ["none"]}
WHO = {
    **dict.fromkeys(("code", "query", "forward", "close", "expose", "recall"), "medical_monitor"),
    **dict.fromkeys(("rule", "ask"), "safety_monitor"),
    **dict.fromkeys(("take_over", "arbitrate"), "arbiter"),
    "answer": "coordinator",
    "decide": "executive",
    "notify": "project_manager",
    "file": "principal_investigator",
}
# How to get to each state: the site's first report, then steps.
TO_RULING = [("forward", {})]
TO_COMMITTEE = [*TO_RULING, ("rule", {"ruling": RELATED})]
TO_EXPOSURE = [*TO_RULING, ("rule", {"ruling": EXPEDITED})]
ROUTES = {
    "draft": ({"submit": False}, []),
    "coding": (NOT_SERIOUS, []),
    "coded": (NOT_SERIOUS, [("code", {})]),
    "medical_review": ({}, []),
    "queried": ({}, [("query", {})]),
    "safety_review": ({}, TO_RULING),
    "arbitration": ({"ae_relation": "unrelated"}, TO_COMMITTEE),
    "executive": ({}, TO_COMMITTEE),
    "notice": ({}, [*TO_COMMITTEE, ("decide", {})]),
    "irb": ({}, [*TO_COMMITTEE, ("decide", {}), ("notify", {})]),
    "follow_up": ({}, [*TO_RULING, ("rule", {})]),
    "closed": ({"ae_outcome": "resolved"}, [*TO_RULING, ("rule", {})]),
    "withdrawn": ({}, [("withdraw", {})]),
    "exposure": ({}, TO_EXPOSURE),
    "not_exposed": ({}, [*TO_EXPOSURE, ("expose", {"was_exposed": False})]),
    "to_file": ({}, [*TO_EXPOSURE, ("expose", {})]),
    "filed": ({}, [*TO_EXPOSURE, ("expose", {}), ("file", {})]),
}


class Cast:
    def __init__(self, subject, user):
        self.subject = subject
        self.user = user

    @property
    def case(self):
        return Case.objects.get(record=self.record)

    def report(self, submit=True, **answers):
        now = clock.now().isoformat()
        essentials = {
            "ae_term": "Collapsed lung",
            "ae_onset_at": now,
            "ae_aware_at": now,
            "ae_seriousness": ["important"],
        }
        self.typed = essentials | answers
        by = self.user("coordinator")
        if submit:
            self.record = save_anyway(self.subject, "logs", "adverse_event", self.typed, by, is_new=True)
        else:
            self.record = save(
                self.subject, "logs", "adverse_event", self.typed, by, submit=False, instance=uuid4()
            )
        return self.case

    def amend(self, **answers):
        self.typed |= answers
        save(
            self.subject,
            "logs",
            "adverse_event",
            self.typed,
            self.user("coordinator"),
            reason="News",
            instance=self.record.instance,
        )
        return self.case

    def take(self, step, by=None, **details):
        if step in ("withdraw", "restore"):
            set_removed(
                record=self.record, removed=step == "withdraw", reason="In error", by=self.user("coordinator")
            )
            return self.case
        term = search_terms("pneumothorax")[0].key
        text = "Some words"
        action, usual = {
            "code": (medical.code_event, {"term": term}),
            "query": (medical.query_site, {"text": text}),
            "answer": (medical.answer_query, {"text": text}),
            "forward": (medical.forward_case, {"term": term, "narrative": "A lung collapsed."}),
            "close": (medical.close_case, {"text": text}),
            "take_over": (rulings.take_over, {}),
            "recall": (rulings.recall, {"text": text, "may_reveal": False}),
            "ask": (rulings.ask_for_more, {"text": text}),
            "rule": (rulings.rule, {"ruling": UNRELATED}),
            "arbitrate": (rulings.arbitrate, {"ruling": UNRELATED}),
            "decide": (decisions.decide, {"decision": "continue", "text": text, "with_liaison": True}),
            "notify": (notices.send_notices, {"text": text}),
            "expose": (filing.confirm_exposure, {"was_exposed": True}),
            "file": (filing.record_filing, {"filed_on": self.subject.site.date_of(clock.now())}),
        }[step]
        case = self.case
        action(case=case, by=self.user(by or WHO[step]), **{"token": case.token, **usual, **details})
        return self.case

    def reach(self, state, **answers):
        first, steps = ROUTES[state]
        case = self.report(**first | answers)
        for step, details in steps:
            case = self.take(step, **details)
        assert state in (case.stage, case.filing)
        return case

    def sign(self, by="investigator", **details):
        case = self.case
        usual = {"revision": case.record.revision, "username": by, "password": PASSWORD}
        site_tasks.sign_causality(case=case, by=self.user(by), **usual | details)
        return self.case

    def running(self):
        return sorted(self.case.clocks.filter(stopped_at=None).values_list("kind", flat=True))

    def receive(self, site_number):
        notice = Notice.objects.get(case=self.case, site__number=site_number, submitted_on=None)
        by = self.user("coordinator" + str(site_number) * (site_number > 1))
        notices.record_receipt(notice=notice, submitted_on=notice.site.date_of(clock.now()), by=by)
        return self.case


def told(words):
    return sorted(mail.recipient.partition("@")[0] for mail in Mail.objects.filter(title__contains=words))
