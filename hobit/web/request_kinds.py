"""The kinds of request that have threads and time limits of their own.

They are told apart by path, because the web server must choose a thread before Django sees the request.
"""

import re
from enum import Enum, auto

RANDOMIZING_PATH = re.compile(
    r"/screening/patients/[^/]+/randomize/"
    r"|/subjects/[^/]+/assignment/(receipt/)?"
    r"|/api/v1/subjects/[^/]+/randomization/(receipt/)?"
)
# This includes the stylesheet and scripts, which the page that says "No answer" needs.
NO_DATABASE_PATH = re.compile(r"/health/|/health/live/|/static/hobit/.+")


class RequestKind(Enum):
    RANDOMIZING = auto()
    NO_DATABASE = auto()
    ORDINARY = auto()


def kind_of(path: str) -> RequestKind:
    if RANDOMIZING_PATH.fullmatch(path):
        return RequestKind.RANDOMIZING
    if NO_DATABASE_PATH.fullmatch(path):
        return RequestKind.NO_DATABASE
    return RequestKind.ORDINARY


def study_id_in(randomizing_path: str) -> str:
    """Return the study ID from a path that matches `RANDOMIZING_PATH`."""
    after_prefix = re.split(r"/(?:patients|subjects)/", randomizing_path, maxsplit=1)[1]
    return after_prefix.partition("/")[0]
