"""A trial that began on a released edition of a shipped study can adopt the current edition."""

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
