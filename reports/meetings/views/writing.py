"""The pages on which the board writes and signs a letter or an addendum."""

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.debug import sensitive_post_parameters

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.forms import attempt
from reports.meetings.actions.drafting import AlreadySigned, EditConflict, save_draft
from reports.meetings.actions.signing import MEANING, sign_letter
from reports.meetings.forms import DraftForm, SigningForm
from reports.meetings.models import Meeting
from reports.meetings.review import Review, fingerprint
from reports.meetings.selectors import current_draft, letter_codes, proceedings_or_404, reports_of


@access(Permission.KEEP_MEETINGS)
def draft(request: SignedInRequest, number: int) -> HttpResponse:
    proceedings = proceedings_or_404(request.user, number)
    meeting = proceedings.meeting
    letter = current_draft(meeting)
    may_sign = can(request.user, Permission.SIGN_FOR_BOARD)
    codes = letter_codes(request.user)
    form = DraftForm.of(request, letter=letter, codes=codes, requests=proceedings.requests)
    if form.is_valid() and _save(request, meeting, form):
        messages.success(request, "The draft is saved. The sponsor sees nothing of it until it is signed.")
        if may_sign and "sign" in request.POST:
            return redirect("sign_minutes", meeting.pk)
        return redirect(meeting.address)
    context = {
        "meeting": meeting,
        "form": form,
        "is_addendum": letter.sequence > 0,
        "may_sign": may_sign,
    }
    return render(request, "reports/meetings/draft.html", context)


def _save(request: SignedInRequest, meeting: Meeting, form: DraftForm) -> bool:
    """Return whether the draft was saved. If not, the form says why, and still holds what was typed."""
    try:
        letter = save_draft(
            meeting=meeting,
            sequence=form.cleaned_data["sequence"],
            typed=form.typed,
            started_from=form.started_from,
            by=request.user,
        )
    except Refused as refusal:
        if isinstance(refusal, EditConflict):
            form.show_conflict(refusal)
        elif isinstance(refusal, AlreadySigned):
            form.carry_over_to(current_draft(Meeting.objects.get(pk=meeting.pk)))
        form.add_error(None, str(refusal))
        return False
    if letter.pk is None:
        form.add_error(
            None, "Nothing was saved: the draft is blank. Choose a recommendation, or write some text."
        )
        return False
    return True


@access(Permission.SIGN_FOR_BOARD)
@sensitive_post_parameters("password")
def sign(request: SignedInRequest, number: int) -> HttpResponse:
    """Show a board member the draft as its readers will see it, and take their signature."""
    meeting = get_object_or_404(Meeting, pk=number)
    form = SigningForm.of(request)
    if attempt(form, lambda typed: sign_letter(meeting=meeting, by=request.user, **typed)):
        messages.success(request, "Signed. Those who must read it are told by email.")
        return redirect(meeting.address)
    meeting.refresh_from_db()
    letter = current_draft(meeting)
    if letter.pk is None:
        for error in form.non_field_errors() or ["There is no draft to sign."]:
            messages.error(request, str(error))
        return redirect(meeting.address)
    review = Review.of(letter, request.user)
    _bind_to_page(form, {"sequence": str(letter.sequence), "seen": fingerprint(letter)})
    if not review.disclosures:
        form.fields["despite_warnings"].widget = forms.HiddenInput()
    context = {
        "meeting": meeting,
        "form": form,
        "review": review,
        "reports": reports_of(meeting),
        "meaning": MEANING,
    }
    return render(request, "reports/meetings/sign.html", context)


def _bind_to_page(form: SigningForm, shown: dict[str, str]) -> None:
    """Make the next attempt sign the text that the page now shows."""
    form.initial = shown
    if not form.is_bound:
        return
    data = dict(form.data.items())
    # A confirmation of the warnings holds only for the text that it was given for.
    if data.get("seen") != shown["seen"]:
        data.pop("despite_warnings", None)
    form.data = data | shown
