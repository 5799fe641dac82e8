"""The link to the orders about arms, for the pages of other packages."""

from django import template

from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission

register = template.Library()


@register.inclusion_tag("randomization/parts/arms_link.html")
def arms_link(user: User) -> dict[str, bool]:
    return {"may_sign": can(user, Permission.SIGN_ARM_ORDERS)}
