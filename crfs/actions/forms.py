"""Installs a study's form definitions, keeping every earlier version."""

import hashlib
import json
from collections.abc import Iterable

from crfs.definitions.schema import Form
from crfs.models import FormVersion
from hobit import clock
from hobit.audit.actions import System, action
from hobit.errors import Refused


@action
def install_forms(*, forms: Iterable[Form], by: System) -> None:
    """Store a version of each form that is new or has changed. An unsafe amendment is refused."""
    for form in forms:
        # Without defaults, so that a key added by a later release leaves the digest alone.
        definition = form.model_dump(mode="json", exclude_defaults=True)
        digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
        latest = FormVersion.objects.filter(name=form.name).order_by("number").last()
        if latest is not None:
            if latest.digest == digest:
                continue
            _check_amendment(Form.model_validate(latest.definition), form)
            for earlier in FormVersion.objects.filter(name=form.name):
                _check_meanings(Form.model_validate(earlier.definition), form)
        FormVersion.objects.create(
            name=form.name,
            number=form.version,
            definition=definition,
            digest=digest,
            installed_at=clock.now(),
        )


def _check_amendment(installed: Form, amended: Form) -> None:
    file = f"forms/{amended.name}.toml"
    if amended.version <= installed.version:
        raise Refused(
            f"{file}: version: the form differs from the installed version {installed.version}. "
            f"To amend it, set version = {installed.version + 1}."
        )
    for key in ("owner", "reveals_arm", "repeats"):
        if getattr(installed, key) != getattr(amended, key):
            raise Refused(f"{file}: {key}: an amendment cannot change this. Make a new form.")


def _check_meanings(earlier: Form, amended: Form) -> None:
    """Refuse to redefine a field: scores, checks and exports read it by name across all versions."""
    for name in earlier.by_name.keys() & amended.by_name.keys():
        for key in ("type", "unit", "group"):
            if getattr(earlier.by_name[name], key) != getattr(amended.by_name[name], key):
                raise Refused(
                    f"forms/{amended.name}.toml: fields[{name}].{key}: this differs from "
                    f"version {earlier.version}, which would change the meaning of stored values. "
                    "Give the field a new name."
                )
