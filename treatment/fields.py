"""The forms and fields that a study with a `[treatment]` section must have."""

from collections.abc import Iterator

from crfs.definitions.folder import StudyFolder
from hobit.trial.study import STUDY_FILE
from hobit.trial.study.files import Mistake, unknown
from hobit.trial.study.schema import Treatment

# The names of the forms.
SESSION = "session"
ENDING = "treatment_end"
HOURLY = "hourly"
LUNGS = "lungs"

# The fields that this package reads by name, by form.
FIELDS = {
    SESSION: (
        "session_number",
        "session_given",
        "session_parts",
        "session_started_at",
        "session_ended_at",
        "session_pressure",
        "session_dive_minutes",
        "session_ramp_minutes",
        "session_nbh_minutes",
        "session_otu",
        "chamber_icp",
        "chamber_map",
        "chamber_cpp",
        "chamber_pbto2",
    ),
    ENDING: ("treatment_end_reason", "treatment_ended_at"),
    HOURLY: ("icp", "map", "cpp", "pbto2", "fio2"),
    LUNGS: (),
}


def study_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    """Yield what a study's forms lack for its `[treatment]` section, if it has one."""
    if folder.study.treatment is None:
        return
    yield from _form_mistakes(folder)
    yield from _hold_mistakes(folder, folder.study.treatment)


def _form_mistakes(folder: StudyFolder) -> Iterator[Mistake]:
    for name, fields in FIELDS.items():
        form = folder.forms.get(name)
        if form is None:
            yield Mistake(STUDY_FILE, "treatment", f"needs a form named '{name}'")
            continue
        file = f"forms/{name}.toml"
        if not form.reveals_arm:
            yield Mistake(file, "reveals_arm", "should be true: this form shows the treatment")
        for field in fields:
            if field not in form.by_name:
                yield Mistake(file, "fields", f"[treatment] needs a field named '{field}'")


def _hold_mistakes(folder: StudyFolder, rule: Treatment) -> Iterator[Mistake]:
    """Check that each hold reads only fields of the session form and the pulmonary assessment."""
    allowed_fields: list[str] = []
    for name in (SESSION, LUNGS):
        if name in folder.forms:
            allowed_fields.extend(folder.forms[name].by_name)
    for position, hold in enumerate(rule.holds, start=1):
        for field in hold.fields:
            if field not in allowed_fields:
                message = unknown("field", field, allowed_fields)
                yield Mistake(STUDY_FILE, f"treatment.holds[{position}].fields", message)
