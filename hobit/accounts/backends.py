"""Django's sign-in backend, but with the user's roles read in the same query as the user."""

from django.contrib.auth.backends import ModelBackend

from hobit.accounts.models import Grant, User


class Accounts(ModelBackend):
    """Each session stores this class's dotted path, so renaming it would sign everyone out."""

    def get_user(self, user_id: int) -> User | None:
        held = Grant.objects.filter(user_id=user_id, revoked_at=None)
        grants = sorted(held.select_related("user"), key=lambda grant: grant.pk)
        if not grants:
            return super().get_user(user_id)
        user = grants[0].user
        user.current_grants = grants
        if not self.user_can_authenticate(user):
            return None
        return user
