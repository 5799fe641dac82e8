"""Lets a module's consecutive tests share the rows of a costly fixture, as Django's `setUpTestData` does.

The rows are made in a transaction around the tests' own, so each test's changes are still rolled back.
That transaction is itself rolled back before the first test that does not ask for the fixture.
"""

from contextlib import ExitStack
from copy import deepcopy

import pytest
from django.db import transaction

from hobit.accounts.models import User

_builders = {}
# What the builder returned, by the test module's path and the fixture's name. It holds one fixture at most.
_built = {}
_rollback = ExitStack()


def built_once(build):
    """Make a fixture of `build(user)`. No other fixture in the suite may have its name.

    It runs when the database is first asked for, so it may rely on autouse fixtures but on no other.
    It must change nothing but the database. Each test gets its own copy of what it returns.
    """
    name = build.__name__
    _builders[name] = build

    @pytest.fixture(name=name)
    def fixture(request, database):
        key = (request.path, name)
        if key in _built:
            return deepcopy(_built[key])
        return build(_user)

    return fixture


def shared_fixture_of(test):
    """Return the name of the fixture that the test can share, if any. One that commits builds its own."""
    if "committing" in test.fixturenames:
        return None
    return next((name for name in test.fixturenames if name in _builders), None)


def build_for(test, blocker):
    """Build the test's shared fixture, unless the last test left it."""
    name = shared_fixture_of(test)
    key = (test.path, name)
    if name is None or key in _built:
        return
    with blocker.unblock(), ExitStack() as undo:
        undo.enter_context(transaction.atomic())
        undo.callback(transaction.set_rollback, True)
        _built[key] = _builders[name](_user)
        _rollback.callback(_roll_back, undo.pop_all(), blocker)


def drop_unless_for(test):
    """Roll the shared rows back, unless this test is to have them too."""
    if (test.path, shared_fixture_of(test)) not in _built:
        _built.clear()
        _rollback.close()


def _roll_back(undo, blocker):
    with blocker.unblock():
        undo.close()


def _user(name):
    return User.objects.get(username=name)
