"""The addresses of subjects, their forms, and DCRs."""

from django.urls import path

from crfs.views import dcr_queue, dcrs, locking, moving, records, scores, signing, subjects, visits, work

SUBJECT = "subjects/<slug:study_id>/"
FORM = f"{SUBJECT}forms/<slug:visit>/<slug:form>/"
RECORD = f"{FORM}<int:instance>/"

urlpatterns = [
    path("work/", work.work, name="work"),
    path("calendar/", work.site_calendar, name="calendar"),
    path("subjects/", subjects.subjects, name="subjects"),
    path(SUBJECT, subjects.subject, name="subject"),
    path(FORM, records.form_detail, name="form"),
    path(f"{FORM}new/", records.new_record, name="new_record"),
    path(RECORD, records.record_detail, name="record"),
    path(f"{RECORD}history/", records.history, name="record_history"),
    path(f"{RECORD}remove/", records.remove, name="remove_record"),
    path(f"{RECORD}restore/", records.restore, name="restore_record"),
    path(f"{FORM}raise/", dcrs.raise_on, name="raise_dcr"),
    path(f"{RECORD}sign/", signing.sign_form, name="sign_form"),
    path(f"{SUBJECT}sign/", signing.sign_casebook, name="sign_casebook"),
    path(f"{RECORD}lock/", locking.form_lock, {"locking": True}, name="lock_form"),
    path(f"{RECORD}unlock/", locking.form_lock, {"locking": False}, name="unlock_form"),
    path(f"{SUBJECT}lock/", locking.subject_lock, {"locking": True}, name="lock_subject"),
    path(f"{SUBJECT}unlock/", locking.subject_lock, {"locking": False}, name="unlock_subject"),
    path(f"{SUBJECT}not-done/", visits.not_done, name="visit_not_done"),
    path(f"{SUBJECT}not-done/<slug:visit>/undo/", visits.undo, name="undo_not_done"),
    path(f"{SUBJECT}move/", moving.move, name="move_subject"),
    path("scores/", scores.scores, name="scores"),
    path("dcrs/", dcr_queue.queue, name="dcrs"),
    path("dcrs/<slug:code>/", dcrs.dcr_detail, name="dcr"),
]
