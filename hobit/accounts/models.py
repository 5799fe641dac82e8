"""The tables of users, their roles, second factors, emailed links, access reviews and failed attempts."""

from functools import cached_property
from typing import ClassVar

from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Lower
from django.urls import reverse
from django.utils.crypto import salted_hmac

from hobit import clock
from hobit.accounts.roles import RIGHTS, Rights, Role
from hobit.audit.models import Audited


class UserManager(BaseUserManager["User"]):
    def get_by_natural_key(self, username: str | None) -> "User":
        # Tablets capitalize the first letter.
        return self.get(username=(username or "").lower())


class User(AbstractBaseUser, Audited):
    username = models.CharField(max_length=64, unique=True)
    name = models.CharField(max_length=150)
    email = models.EmailField()
    is_active = models.BooleanField(default=True)
    # Part of each session's hash, so adding one to it ends every session.
    session_epoch = models.PositiveIntegerField(default=0)
    # Django's column is removed, because the audit trail holds every sign-in.
    last_login = None

    objects: ClassVar[UserManager] = UserManager()

    USERNAME_FIELD = "username"

    class Meta:
        constraints = [
            models.CheckConstraint(condition=Q(username=Lower("username")), name="username_is_lower"),
            models.UniqueConstraint(Lower("email"), name="one_account_a_mailbox"),
        ]

    @property
    def audit_name(self) -> str:
        return self.username

    def get_session_auth_hash(self) -> str:
        return f"{super().get_session_auth_hash()}.{self.session_epoch}"

    def end_sessions(self) -> None:
        User.objects.filter(pk=self.pk).update(session_epoch=F("session_epoch") + 1)
        self.refresh_from_db(fields=["session_epoch"])

    @cached_property
    def current_grants(self) -> list["Grant"]:
        """The roles that the user holds, read once for this object."""
        return list(Grant.objects.filter(user_id=self.pk, revoked_at=None).order_by("pk"))

    def forget_cached_grants(self) -> None:
        """Make `current_grants` read the database again, after a role is given or taken away."""
        vars(self).pop("current_grants", None)


class Grant(Audited):
    """One role of one user, at one site or, for a central role, at all."""

    has_frozen_columns = True

    user = models.ForeignKey(User, models.PROTECT, related_name="grants")
    role = models.CharField(max_length=32, choices=Role.choices)
    site = models.ForeignKey("trial.Site", models.PROTECT, null=True, related_name="grants")
    is_primary = models.BooleanField(default=False)
    granted_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["user", "role", "site"],
                condition=Q(revoked_at=None),
                nulls_distinct=False,
                name="grant_is_held_once",
            )
        ]

    @property
    def title(self) -> str:
        if self.site:
            return f"{self.get_role_display()} at {self.site}"
        return self.get_role_display()

    @cached_property
    def rights(self) -> Rights:
        return RIGHTS[Role(self.role)]


class SecondFactor(Audited):
    """A user's authenticator app and recovery codes."""

    has_frozen_columns = True

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    # Encrypted by `factor_secrets`.
    secret = models.TextField()
    # The time step of the last code accepted, so that none is accepted twice.
    last_step = models.BigIntegerField()
    recovery_hashes = models.JSONField(default=list)
    added_at = models.DateTimeField()
    removed_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["user"], condition=Q(removed_at=None), name="one_second_factor")
        ]

    @classmethod
    def held_by(cls, user: User) -> "models.QuerySet[SecondFactor]":
        return cls.objects.filter(user=user, removed_at=None)


class Link(Audited):
    """A link that is emailed to one address and works once. Its token is derived, so no table holds it."""

    class Purpose(models.TextChoices):
        INVITATION = "invitation"
        RESET = "reset"
        ADDRESS = "address"

    has_frozen_columns = True

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    purpose = models.CharField(max_length=16, choices=Purpose.choices)
    email = models.EmailField()
    issued_at = models.DateTimeField()
    expires_at = models.DateTimeField()
    ended_at = models.DateTimeField(null=True)

    @property
    def token(self) -> str:
        signed = f"{self.pk} {self.user_id} {self.issued_at.timestamp()}"
        signature = salted_hmac("link", signed, algorithm="sha256").hexdigest()[:32]
        return f"{self.pk}-{signature}"

    @property
    def path(self) -> str:
        return reverse("open_link", args=[self.token])

    @property
    def is_live(self) -> bool:
        return self.ended_at is None and clock.now() < self.expires_at and self.user.is_active


class AccessReview(Audited):
    """A record that someone looked over who holds which role."""

    has_frozen_columns = True

    # The IDs of the grants that were in force.
    grants = models.JSONField()
    note = models.TextField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")


class Attempts(models.Model):
    """The count of recent attempts under one rate limit, shared by all web servers. It is not audited."""

    key = models.CharField(max_length=64, primary_key=True)
    count = models.PositiveIntegerField()
    ends_at = models.DateTimeField()
