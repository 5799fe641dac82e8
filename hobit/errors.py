"""Failures whose message is written for the person who meets them."""


class HobitError(Exception):
    """An expected failure. Commands print its message and exit non-zero, and pages show it."""


class Refused(HobitError):
    """A rule of the trial forbids the change. Nothing was stored."""


class ArmUnseen(Refused):
    """The site has yet to read this subject's assignment. A page answers by redirecting to it."""

    def __init__(self, study_id: str) -> None:
        super().__init__(f"{study_id} is randomized, but the site has yet to read the assignment.")
        self.study_id = study_id
