"""The page on which the sponsor or the statistician answers the board."""

from django.contrib import messages
from django.http import Http404, HttpResponse
from django.shortcuts import redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.web.forms import attempt
from reports.meetings.actions.answering import answer_item
from reports.meetings.carrying_out import is_carried_out
from reports.meetings.forms import AnswerForm
from reports.meetings.proceedings import Item
from reports.meetings.selectors import proceedings_or_404


@access(Permission.ANSWER_BOARD)
def recommendation(request: SignedInRequest, number: int, item: int) -> HttpResponse:
    return _answer(request, proceedings_or_404(request.user, number).recommendations, item)


@access(Permission.ANSWER_BOARD)
def open_request(request: SignedInRequest, number: int, item: int) -> HttpResponse:
    return _answer(request, proceedings_or_404(request.user, number).open_requests, item)


@access(Permission.ANSWER_CLOSED_REQUESTS)
def closed_request(request: SignedInRequest, number: int, item: int) -> HttpResponse:
    return _answer(request, proceedings_or_404(request.user, number).closed_requests, item)


def _answer(request: SignedInRequest, items: list[Item], number: int) -> HttpResponse:
    item = next((item for item in items if item.number == number), None)
    if item is None:
        raise Http404
    form = AnswerForm.of(request, item=item)
    if attempt(form, lambda typed: answer_item(item=item, by=request.user, **typed)):
        messages.success(request, f"{item.title}: your answer is recorded.")
        return redirect(item.meeting.address)
    if form.is_bound:
        # The page now shows every answer so far, so the next attempt knowingly replaces them.
        form.data = {**dict(form.data.items()), "answers_seen": len(item.answers)}
    context = {
        "item": item,
        "form": form,
        "back": item.meeting.address,
        "button": "Send the answer",
        "is_carried_out": item.is_urgent and is_carried_out(item),
    }
    return render(request, "reports/meetings/answer.html", context)
