"""A trial that began on a released edition of a shipped study can adopt the current edition."""

import tomllib

import pytest

from crfs.definitions.folder import read_folder
from hobit.config.environment import SHIPPED_STUDIES
from operations.editions.shipped import released_editions


@pytest.mark.parametrize("edition", released_editions(), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_form_that_differs_from_a_released_one_has_a_later_version(edition):
    current_forms = read_folder(SHIPPED_STUDIES / edition.name).forms
    not_renumbered = [
        name
        for name, released in read_folder(edition).forms.items()
        if current_forms[name].model_dump() != released.model_dump()
        and current_forms[name].version <= released.version
    ]
    assert not_renumbered == []


def wording_that_is_stored(folder):
    """Reports group events and deviations by this text, and a reworded deviation loses its classification."""
    organ_classes = tomllib.loads((folder / "terms.toml").read_text())["organ_classes"]
    texts = {organ_class["name"] for organ_class in organ_classes}
    deviations = tomllib.loads((folder / "monitoring.toml").read_text())["deviations"]
    for rule in [*deviations.get("care", []), *deviations.get("session_rules", [])]:
        texts |= {rule.get("label"), rule.get("description")}
    kind_fields = {report["kind_field"] for report in deviations["reported"]}
    for form in read_folder(folder).forms.values():
        for name in kind_fields & form.by_name.keys():
            texts |= set(form.by_name[name].options.values())
    return texts


@pytest.mark.parametrize("edition", released_editions(), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_the_names_of_organ_classes_and_deviations_stay_as_they_were_released(edition):
    assert wording_that_is_stored(edition) - wording_that_is_stored(SHIPPED_STUDIES / edition.name) == set()
