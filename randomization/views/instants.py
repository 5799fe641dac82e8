from zoneinfo import ZoneInfo

from django import forms

from crfs.entry import dates
from hobit.web.forms import PlainForm


class InstantForm(PlainForm):
    """Has a `day` and a `time` on a site's clock, and asks which is meant if that time came twice."""

    fold = forms.CharField(label="Which time?", required=False, widget=forms.HiddenInput)

    def read_instant(self, name: str, zone: ZoneInfo) -> None:
        """Replaces the three in `cleaned_data` by one instant of this name."""
        entered = self.cleaned_data
        day, time, fold = (entered.pop(part, "") for part in ("day", "time", "fold"))
        try:
            if day and time:
                entered[name] = dates.parse_instant(day, time, fold, zone)
        except dates.WhichTime as question:
            self.fields["fold"].widget = forms.RadioSelect(choices=list(question.options.items()))
            self.add_error("fold", str(question))
        except ValueError as error:
            self.add_error("time", str(error))
