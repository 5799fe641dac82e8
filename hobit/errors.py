"""Failures whose message is written for the person who meets them."""


class HobitError(Exception):
    """Commands print the message and exit non-zero; pages show it."""


class Refused(HobitError):
    """A rule of the trial forbids the change. Nothing was stored."""


class ArmUnseen(Refused):
    """A page answers it by leading to the subject's assignment."""

    def __init__(self, study_id: str) -> None:
        super().__init__(f"{study_id} is randomized, but the site has yet to read the assignment.")
        self.study_id = study_id
