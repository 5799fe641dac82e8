import pytest

from tests.reports.meetings.board import Board


@pytest.fixture
def board(user):
    return Board(user)
