"""The roles, and the table of what each may do and see. Whatever the table does not grant is denied."""

from dataclasses import dataclass
from enum import Enum, auto

from django.db import models


class Permission(Enum):
    """Something that a role may do. Each value completes the sentence "Your role may not …"."""

    RANDOMIZE = "screen and randomize patients"
    VIEW_SCREENING = "see screened patients"
    VIEW_SUBJECTS = "see subjects"
    VIEW_ARM = "see a subject's arm"
    VIEW_SITE_FORMS = "see the site's forms"
    ENTER_SITE_FORMS = "enter the site's forms"
    VIEW_OUTCOME_FORMS = "see outcome interviews"
    ENTER_OUTCOME_FORMS = "enter outcome interviews"
    VIEW_CENTRAL_READS = "see central CT reads"
    ENTER_CENTRAL_READS = "enter central CT reads"
    VIEW_DCRS = "see data clarification requests"
    RAISE_DCRS = "raise data clarification requests"
    MANAGE_DCRS = "run checks and close any DCR"
    VERIFY = "verify data against its source"
    VIEW_MONITORING = "see the progress of monitoring"
    SIGN = "sign"
    SIGN_SITE_FORMS = "sign the site's forms"
    SIGN_OUTCOME_FORMS = "sign outcome interviews"
    LOCK = "lock or unlock data"
    RESCORE = "replace stored calculated values"
    MOVE_SUBJECTS = "move a subject to another site"
    VIEW_DEVIATIONS = "see protocol deviations"
    CLASSIFY_DEVIATIONS = "classify deviations"
    CLASSIFY_TREATMENT_DEVIATIONS = "classify deviations that reveal the arm"
    VIEW_DEPARTURES = "see departures from the care guidelines"
    REVIEW_DEPARTURES = "review departures from the care guidelines"
    VIEW_SAFETY = "see the safety pages"
    VIEW_RELATED_EVENTS = "see related events, blinded"
    REVIEW_EVENTS = "review and code adverse events"
    ADJUDICATE_EVENTS = "adjudicate serious adverse events"
    DECIDE_ON_EVENTS = "decide on related events"
    SEND_NOTICES = "send safety notices"
    FILE_SAFETY_REPORTS = "file safety reports"
    VIEW_REQUIRED_REPORTS = "see the reports that regulation requires"
    VIEW_FAILED_MAIL = "see email that has failed"
    VIEW_HEALTH = "see the system's health"
    VIEW_AUDIT = "see the audit trail"
    VIEW_ENROLLMENT = "see enrollment"
    MANAGE_ENROLLMENT = "pause or close enrollment"
    VIEW_SITE_FILES = "see a site's regulatory file"
    KEEP_SITE_FILES = "record delegation, training and documents"
    KEEP_SPONSOR_DETAILS = "record the sponsor's details"
    ACTIVATE_SITES = "activate or suspend sites"
    VIEW_ALLOCATION = "see the allocation and interim results"
    RUN_INTERIM = "start an interim analysis"
    SIMULATE = "simulate the trial"
    MANAGE_ENVELOPES = "issue emergency envelopes"
    SIGN_ARM_ORDERS = "suspend, resume or drop an arm"
    RECONCILE = "reconcile assignments"
    USE_API = "use the API"
    IMPORT = "import files"
    EXPORT = "export data"
    VIEW_DASHBOARD = "see the dashboard"
    VIEW_REPORTS = "see a site's report card"
    VIEW_OPEN_REPORTS = "see open reports"
    VIEW_FINAL_REPORT = "see the final analysis"
    RELEASE_REPORTS = "prepare and release reports"
    OPEN_KEY = "open the code key"
    VIEW_CLOSED_REPORTS = "see closed reports"
    VIEW_BOARD_LETTERS = "see the safety board's letters"
    KEEP_MEETINGS = "arrange the board's meetings and write their minutes"
    SIGN_FOR_BOARD = "sign for the safety board"
    ANSWER_BOARD = "answer the safety board for the sponsor"
    ANSWER_CLOSED_REQUESTS = "answer the board's closed requests"
    VIEW_READINESS = "see what the trial lacks"
    REVIEW_ACCESS = "review who has access"
    MANAGE_ACCOUNTS = "manage accounts and sites"


class Role(models.TextChoices):
    COORDINATOR = "coordinator", "Site coordinator"
    INVESTIGATOR = "investigator", "Site investigator"
    ASSESSOR = "assessor", "Outcome assessor"
    CT_READER = "ct_reader", "Central CT reader"
    MONITOR = "monitor", "Monitor"
    DATA_MANAGER = "data_manager", "Data manager"
    PROJECT_MANAGER = "project_manager", "Project manager"
    MEDICAL_MONITOR = "medical_monitor", "Internal medical monitor"
    SAFETY_MONITOR = "safety_monitor", "Medical safety monitor"
    EXECUTIVE = "executive", "Executive committee"
    PRINCIPAL_INVESTIGATOR = "principal_investigator", "Principal investigator"
    DSMB_MEMBER = "dsmb_member", "DSMB member"
    DSMB_LIAISON = "dsmb_liaison", "DSMB liaison"
    STATISTICIAN = "statistician", "Unblinded statistician"
    ADMINISTRATOR = "administrator", "Administrator"


class Scope(Enum):
    """Whether a role is given site by site, or applies at every site."""

    OWN_SITES = auto()
    ALL_SITES = auto()


class RoleGroup(Enum):
    """Roles that one person may combine. Past roles count too, because what was seen cannot be unseen.

    Each value completes "The role …, which" in the message that refuses a combination.
    """

    BLINDED = "must never learn an arm"
    CONDUCT = "helps to run the trial"
    BOARD = "sees results by letter code"
    UNBLINDED = "sees results by arm"
    ADMINISTRATION = "manages accounts and sees no trial data"


@dataclass(frozen=True)
class Rights:
    """One row of the role table."""

    scope: Scope
    group: RoleGroup
    permissions: frozenset[Permission]


P = Permission
OWN = Scope.OWN_SITES
ALL = Scope.ALL_SITES

# Sets of permissions from which the roles below are built.
_RELATED_EVENTS = frozenset({P.VIEW_SAFETY, P.VIEW_RELATED_EVENTS})
_CARE_REVIEW = frozenset({P.VIEW_DEPARTURES, P.REVIEW_DEPARTURES})
_LEADING = frozenset({P.REVIEW_ACCESS, P.VIEW_READINESS})
_SPONSORING = _LEADING | {P.VIEW_REQUIRED_REPORTS, P.KEEP_SPONSOR_DETAILS}
_MEDICAL = frozenset(
    {P.CLASSIFY_TREATMENT_DEVIATIONS, P.REVIEW_EVENTS, P.VIEW_FAILED_MAIL, P.VIEW_REQUIRED_REPORTS}
)
_ENROLLMENT = frozenset({P.VIEW_ENROLLMENT, P.VIEW_DASHBOARD, P.VIEW_REPORTS, P.USE_API})
_OVERSIGHT = _ENROLLMENT | {P.VIEW_OPEN_REPORTS, P.VIEW_FINAL_REPORT, P.VIEW_BOARD_LETTERS}
_CASEBOOKS = _ENROLLMENT | {
    P.VIEW_SCREENING,
    P.VIEW_SUBJECTS,
    P.VIEW_SITE_FORMS,
    P.VIEW_DEVIATIONS,
    P.VIEW_DEPARTURES,
    P.VIEW_AUDIT,
}
# For roles that know each subject's arm.
_OPEN_LABEL = _CASEBOOKS | {P.VIEW_ARM, P.VIEW_OUTCOME_FORMS, P.VIEW_CENTRAL_READS, P.VIEW_SAFETY}
_BEDSIDE = (
    _OPEN_LABEL
    | {P.RANDOMIZE, P.ENTER_SITE_FORMS, P.VIEW_DCRS, P.IMPORT, P.VIEW_SITE_FILES}
    | {P.VIEW_REQUIRED_REPORTS}
)
_DATA_CLEANING = _OPEN_LABEL | {P.VIEW_DCRS, P.RAISE_DCRS, P.VIEW_MONITORING, P.VIEW_SITE_FILES}
# For roles that enter data without knowing the arm.
_BLINDED_ENTRY = frozenset(
    {P.VIEW_SUBJECTS, P.VIEW_DCRS, P.VIEW_AUDIT, P.VIEW_DASHBOARD, P.USE_API, P.IMPORT}
)
_INTERVIEWS = _BLINDED_ENTRY | {P.VIEW_OUTCOME_FORMS, P.ENTER_OUTCOME_FORMS, P.SIGN, P.SIGN_OUTCOME_FORMS}
_CT_READS = _BLINDED_ENTRY | {P.VIEW_CENTRAL_READS, P.ENTER_CENTRAL_READS}
_DSMB = _OVERSIGHT | {P.VIEW_CLOSED_REPORTS, P.SIGN_ARM_ORDERS, P.KEEP_MEETINGS}
_STATISTICS = (
    _OPEN_LABEL
    | _DSMB
    | {P.VIEW_ALLOCATION, P.RUN_INTERIM, P.SIMULATE, P.RELEASE_REPORTS, P.EXPORT, P.MANAGE_ENVELOPES}
    | {P.RECONCILE, P.ANSWER_CLOSED_REQUESTS}
)

RIGHTS = {
    Role.COORDINATOR: Rights(OWN, RoleGroup.CONDUCT, _BEDSIDE),
    Role.INVESTIGATOR: Rights(
        OWN, RoleGroup.CONDUCT, _BEDSIDE | {P.SIGN, P.SIGN_SITE_FORMS, P.EXPORT, P.KEEP_SITE_FILES}
    ),
    Role.ASSESSOR: Rights(OWN, RoleGroup.BLINDED, _INTERVIEWS),
    Role.CT_READER: Rights(ALL, RoleGroup.BLINDED, _CT_READS),
    Role.MONITOR: Rights(OWN, RoleGroup.CONDUCT, _DATA_CLEANING | {P.VERIFY}),
    Role.DATA_MANAGER: Rights(
        ALL,
        RoleGroup.CONDUCT,
        _DATA_CLEANING | {P.MANAGE_DCRS, P.LOCK, P.RESCORE, P.MOVE_SUBJECTS, P.VIEW_OPEN_REPORTS, P.EXPORT},
    ),
    Role.PROJECT_MANAGER: Rights(
        ALL,
        RoleGroup.CONDUCT,
        _CASEBOOKS
        | _RELATED_EVENTS
        | _SPONSORING
        | {P.MANAGE_ENROLLMENT, P.CLASSIFY_DEVIATIONS, P.SEND_NOTICES, P.VIEW_OPEN_REPORTS}
        | {P.VIEW_SITE_FILES, P.KEEP_SITE_FILES, P.ACTIVATE_SITES, P.MOVE_SUBJECTS, P.VIEW_BOARD_LETTERS},
    ),
    Role.MEDICAL_MONITOR: Rights(ALL, RoleGroup.CONDUCT, _OPEN_LABEL | _MEDICAL | {P.VIEW_OPEN_REPORTS}),
    Role.SAFETY_MONITOR: Rights(ALL, RoleGroup.BLINDED, frozenset({P.VIEW_SAFETY, P.ADJUDICATE_EVENTS})),
    Role.EXECUTIVE: Rights(
        ALL, RoleGroup.CONDUCT, _OVERSIGHT | _RELATED_EVENTS | _CARE_REVIEW | {P.DECIDE_ON_EVENTS}
    ),
    Role.PRINCIPAL_INVESTIGATOR: Rights(
        ALL,
        RoleGroup.CONDUCT,
        _OVERSIGHT
        | _RELATED_EVENTS
        | _SPONSORING
        | _CARE_REVIEW
        | {P.MANAGE_ENROLLMENT, P.VIEW_DEVIATIONS, P.FILE_SAFETY_REPORTS, P.VIEW_SITE_FILES, P.ANSWER_BOARD}
        | {P.SIGN_ARM_ORDERS},
    ),
    Role.DSMB_MEMBER: Rights(ALL, RoleGroup.BOARD, _DSMB | {P.SIGN_FOR_BOARD}),
    Role.DSMB_LIAISON: Rights(ALL, RoleGroup.BOARD, _DSMB | _RELATED_EVENTS | {P.OPEN_KEY}),
    Role.STATISTICIAN: Rights(ALL, RoleGroup.UNBLINDED, _STATISTICS),
    Role.ADMINISTRATOR: Rights(
        ALL,
        RoleGroup.ADMINISTRATION,
        _LEADING | {P.MANAGE_ACCOUNTS, P.VIEW_AUDIT, P.VIEW_FAILED_MAIL, P.VIEW_HEALTH},
    ),
}
