"""Django's own session store and sign-in backend, but for the one query that each makes for every page."""

from typing import Any

from django.contrib.auth.backends import ModelBackend
from django.contrib.sessions.backends import db
from django.contrib.sessions.models import Session
from django.utils import timezone

from hobit.accounts.models import Grant, User
from hobit.database.rows import fetch


class SessionStore(db.SessionStore):
    def load(self) -> dict[str, Any]:
        found = fetch(Session, "session_key = %s AND expire_date > %s", self.session_key, timezone.now())
        # Django's also forgets a key that is unknown, so that a browser cannot choose its own.
        return self.decode(found[0].session_data) if found else super().load()


class Accounts(ModelBackend):
    def get_user(self, user_id: int) -> User | None:
        """With the roles, which every page asks for."""
        if not (grants := fetch(Grant, "user_id = %s AND revoked_at IS NULL", user_id, along="user")):
            return super().get_user(user_id)
        user = grants[0].user
        user.current_grants = grants
        return user if self.user_can_authenticate(user) else None
