"""Reads what was typed in the case page's other forms when one of them is sent, so that none of it is lost.

It goes straight back into the page. Nothing is kept on the server.
"""

from dataclasses import dataclass
from typing import Any

from django.http import QueryDict

from adverse_events.views.forms import StepForm, TermForm
from hobit.common.text import clean_text
from hobit.web.identifier_warning import is_secret, is_text_box


@dataclass(frozen=True)
class UnsentText:
    """Text from a form that is no longer offered."""

    input_name: str
    label: str
    text: str


def changes_in(form: StepForm, posted: QueryDict) -> dict[str, Any]:
    """Return the posted values that differ from this unbound form's own, by field. Secrets are left out."""
    if not any(key.startswith(form.add_prefix("")) for key in posted):
        return {}
    changes = {}
    for name, field in form.fields.items():
        input_name = form.add_prefix(name)
        is_term = isinstance(form, TermForm) and name == "term"
        is_entered = is_term or not field.widget.is_hidden
        if not is_entered or is_secret(name, field):
            continue
        if field.widget.value_omitted_from_data(posted, {}, input_name):
            continue
        value = field.widget.value_from_datadict(posted, {}, input_name)
        initial = form[name].initial
        if is_text_box(name, field):
            # A browser sends its own line ends.
            has_changed = clean_text(value) != clean_text(str(initial or ""))
        else:
            has_changed = field.has_changed(initial, value)
        if has_changed:
            changes[name] = value
    return changes


def unsent_texts(form: StepForm, changes: dict[str, Any]) -> list[UnsentText]:
    """Return the changes that are text, for the person to copy."""
    texts = []
    for name, value in changes.items():
        field = form.fields[name]
        if is_text_box(name, field) and clean_text(value):
            texts.append(UnsentText(form.add_prefix(name), f"{form.title}: {field.label}", value))
    return texts
