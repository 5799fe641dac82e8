"""A subject's status in JSON. Each part has its date and its source beside it."""

from dataclasses import asdict
from typing import Any

from rest_framework import serializers

from crfs.casebooks.casebook import Casebook
from crfs.status.display import parts_for
from crfs.status.parts import Consent, FollowUp, Location, Treatment, Vital
from hobit.accounts.models import User

STATES = {
    "vital": Vital,
    "consent": Consent,
    "treatment": Treatment,
    "location": Location,
    "follow_up": FollowUp,
}
ALWAYS_GIVEN = ("vital", "consent", "last_contact")


class StatusSource(serializers.Serializer[Any]):
    visit = serializers.CharField()
    form = serializers.CharField()
    instance = serializers.IntegerField()


class SubjectStatus(serializers.Serializer[Any]):
    """`treatment` is only for roles that know the arm. A source is null unless you may read that record."""

    def get_fields(self) -> dict[str, serializers.Field[Any, Any, Any, Any]]:
        fields: dict[str, serializers.Field[Any, Any, Any, Any]] = {}
        for name in (*STATES, "last_contact"):
            required = name in ALWAYS_GIVEN
            if name in STATES:
                choices = [state.value for state in STATES[name]]
                fields[name] = serializers.ChoiceField(choices, required=required)
            fields[f"{name}_date"] = serializers.DateField(allow_null=True, required=required)
            fields[f"{name}_date_is_exact"] = serializers.BooleanField(required=required)
            fields[f"{name}_source"] = StatusSource(allow_null=True, required=required)
        return fields


def status_for(user: User, casebook: Casebook) -> dict[str, Any]:
    status: dict[str, Any] = {}
    for name, part in parts_for(user, casebook).items():
        if name in STATES:
            status[name] = part.state.value
        status[f"{name}_date"] = part.on
        status[f"{name}_date_is_exact"] = part.is_exact
        status[f"{name}_source"] = asdict(part.origin) if part.origin else None
    return status
