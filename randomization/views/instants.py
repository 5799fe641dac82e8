"""A base class for forms that ask for a date and a time at a site."""

from zoneinfo import ZoneInfo

from django import forms

from crfs.entry import dates
from hobit.web.forms import PlainForm


class InstantForm(PlainForm):
    """A form with `day` and `time` fields on a site's clock, which its subclass declares.

    When daylight saving time ends, one hour comes twice. The `fold` field then asks which is meant.
    """

    fold = forms.CharField(label="Which time?", required=False, widget=forms.HiddenInput)

    def read_instant(self, name: str, zone: ZoneInfo) -> None:
        """Replace `day`, `time` and `fold` in `cleaned_data` with one instant under this name."""
        day = self.cleaned_data.pop("day", "")
        time = self.cleaned_data.pop("time", "")
        fold = self.cleaned_data.pop("fold", "")
        if not day or not time:
            return
        try:
            self.cleaned_data[name] = dates.parse_instant(day, time, fold, zone)
        except dates.AmbiguousTime as question:
            self.fields["fold"].widget = forms.RadioSelect(choices=list(question.options.items()))
            self.add_error("fold", str(question))
        except ValueError as error:
            self.add_error("time", str(error))
