"""The forms for the details that safety reports need."""

from typing import Any

from django import forms

from hobit.web.forms import PlainForm
from hobit.web.identifier_warning import WarnsOfIdentifiers
from regulatory.details.models import Details
from regulatory.views.forms import DateField


class DetailsForm(PlainForm):
    """Asks for each typed field of a row. Only an action saves the answers."""

    def __init__(self, data: Any, *, row: Details) -> None:
        names = row.typed_fields()
        super().__init__(data, initial=forms.model_to_dict(row, names))
        for name, field in forms.fields_for_model(type(row), names).items():
            if isinstance(field, forms.DateField):
                field = DateField(label=field.label, required=field.required, help_text=field.help_text)
            if isinstance(field.widget, forms.Textarea):
                field.widget.attrs["rows"] = 4
            self.fields[name] = field


class EvaluationForm(WarnsOfIdentifiers, DetailsForm):
    """Unlike the other details, an evaluation is about one event, and so may name a patient."""

    identifying_fields = ("codes", "correction_number")


class RetirementForm(PlainForm):
    retired_on = DateField(label="Last day in use")
