"""Orders about arms, signed through the real actions."""

from uuid import uuid4

from hobit.accounts.models import User
from hobit.outbox.models import Mail
from randomization.actions.arm_orders import countersign_order, propose_order
from randomization.models import ArmCode, ArmState
from tests.helpers import PASSWORD


def signing(name):
    return {"username": name, "password": PASSWORD, "by": User.objects.get(username=name)}


def propose(arm, state="suspended", by="dsmb_member", **options):
    options = {"grounds": "Harm", "request_key": uuid4()} | options
    return propose_order(arm=arm, state=ArmState(state), **options, **signing(by))


def order(arm, state="suspended", **options):
    proposed = propose(arm, state, **options)
    countersign_order(order=proposed, **signing("dsmb_liaison"))
    return proposed


def letter_of(arm):
    return ArmCode.objects.get(arm=arm).letter


def told(words):
    """The users who got an email with these words in its title."""
    return {mail.recipient.partition("@")[0] for mail in Mail.objects.filter(title__contains=words)}
