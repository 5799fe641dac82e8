"""Makes a small form warn of text that looks like an identifier, before anything is saved."""

from typing import Any

from django import forms

from hobit import clock
from hobit.accounts.unsent import SECRETS
from hobit.common.identifiers import describe, find_identifiers, fingerprint
from hobit.common.text import clean_text

CONFIRMATION = "no_identifiers"
CONFIRMATION_LABEL = "I have checked these words, and they identify no patient or relative"
ADVICE = "What is saved can never be erased. Reword it, or confirm that it identifies no patient or relative."


def is_secret(name: str, field: forms.Field) -> bool:
    """Whether the field holds a password or a one-time code, which no page may show again."""
    return name in SECRETS or isinstance(field.widget, forms.PasswordInput)


def is_text_box(name: str, field: forms.Field) -> bool:
    """Whether the field is one that a person types in, other than a secret."""
    return isinstance(field.widget, forms.TextInput | forms.Textarea) and not is_secret(name, field)


class WarnsOfIdentifiers(forms.Form):
    """A mixin: the form is invalid until suspect words are reworded or confirmed.

    The checkbox that confirms them appears only with a warning, and is never in `cleaned_data`.
    """

    # The text fields that are meant to hold a name or a number, and so are not searched.
    identifying_fields: tuple[str, ...] = ()

    def full_clean(self) -> None:
        self.fields.pop(CONFIRMATION, None)
        super().full_clean()
        if self.is_bound:
            self._warn_of_identifiers()

    def _warn_of_identifiers(self) -> None:
        today = clock.now().date()
        suspects_by_field = {}
        for name, field in self.fields.items():
            value: Any = self.cleaned_data.get(name)
            is_searched = is_text_box(name, field) and name not in self.identifying_fields
            if is_searched and isinstance(value, str):
                suspects_by_field[name] = find_identifiers(clean_text(value), today)
        all_suspects = [suspect for suspects in suspects_by_field.values() for suspect in suspects]
        if not all_suspects:
            return

        code = fingerprint(all_suspects)
        is_confirmed = self.data.get(self.add_prefix(CONFIRMATION)) == code
        # It stays, ticked, in case the form comes back for another reason.
        checkbox = forms.CheckboxInput({"value": code}, check_test=lambda _: is_confirmed)
        self.fields[CONFIRMATION] = forms.BooleanField(
            label=CONFIRMATION_LABEL, required=False, widget=checkbox
        )
        if is_confirmed:
            return
        for name, suspects in suspects_by_field.items():
            if suspects:
                self.add_error(name, f"Not saved: {describe(suspects)} {ADVICE}")
