"""How each signer of an order knows the arms, so that only the statistician can link a letter to a name."""

from dataclasses import dataclass

from hobit.accounts.models import User
from hobit.accounts.permissions import can, require
from hobit.accounts.roles import Permission
from hobit.trial.study import current_study
from randomization.board_unblinding import is_board_unblinded
from randomization.models import Side
from randomization.selectors import CONTROL, arm_codes


@dataclass(frozen=True)
class NamedArm:
    """An active arm. A page may hold its `key` and `label`, but never its `number`."""

    number: int
    # Stands for the arm in addresses and forms. Empty if the user cannot tell this arm from the others.
    key: str
    label: str


def side_of(user: User) -> Side:
    require(user, Permission.SIGN_ARM_ORDERS)
    if can(user, Permission.VIEW_ALLOCATION):
        return Side.STATISTICIAN
    if can(user, Permission.VIEW_CLOSED_REPORTS):
        return Side.BOARD
    return Side.SPONSOR


def may_read_grounds(user: User, written_by: str) -> bool:
    """Whether the user may read what a side has typed. Free text can name an arm in that side's way."""
    return side_of(user) in (written_by, Side.STATISTICIAN)


def named_arms(user: User) -> dict[int, NamedArm]:
    """Return the active arms by number, named and ordered as this user may know them."""
    study = current_study()
    side = side_of(user)
    active_arms = range(2, len(study.arms) + 1)
    if side is Side.SPONSOR:
        return {arm: NamedArm(arm, str(arm), study.arm(arm).name) for arm in active_arms}

    # In the order of the letters, which hides the order of the doses.
    codes = arm_codes(user)
    letters = {arm: letter for arm, letter in codes.items() if arm in active_arms}
    if side is Side.STATISTICIAN or is_board_unblinded():
        return {
            arm: NamedArm(arm, letter, f"Arm {letter} ({study.arm(arm).name})")
            for arm, letter in letters.items()
        }
    if codes[1] == CONTROL:
        return {arm: NamedArm(arm, letter, f"Arm {letter}") for arm, letter in letters.items()}

    # Control has a letter too, and the letters that can be closed would show which.
    if len(active_arms) == 1:
        return {arm: NamedArm(arm, "active", "The active arm") for arm in letters}
    return {arm: NamedArm(arm, "", "An active arm") for arm in letters}
