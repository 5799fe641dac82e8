"""A trial that release 0.1.0 set up gets the rules for sites only when it adopts the new edition."""

import pytest

from regulatory.enforcement import Enforcement
from regulatory.models import Rule
from tests.operations.editions.steps import run
from tests.operations.editions.test_adopting import ADOPT
from tests.operations.editions.test_upgrading import start


@pytest.mark.long
def test_an_upgrade_offers_the_rules_and_adopting_the_edition_switches_them_on(old_home):
    start()
    assert Enforcement.read().offered == list(Rule)
    run("adopt_study", *ADOPT)
    assert all(Enforcement.read().is_recorded_as_on(rule) for rule in Rule)
