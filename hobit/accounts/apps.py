from django.apps import AppConfig
from django.core import checks


class AccountsConfig(AppConfig):
    name = "hobit.accounts"

    def ready(self) -> None:
        from hobit import pages
        from hobit.accounts.roles import Permission
        from hobit.accounts.views import administration, review
        from hobit.database.deployment_checks import external_database_check
        from hobit.safety import deployment_check, encryption_check

        checks.register(deployment_check, checks.Tags.security, deploy=True)
        checks.register(encryption_check, checks.Tags.security, deploy=True)
        checks.register(external_database_check, deploy=True)
        pages.add_link(pages.Link(90, "Accounts", "accounts", Permission.MANAGE_ACCOUNTS))
        pages.add_link(pages.Link(92, "Access", "access_review", Permission.REVIEW_ACCESS))
        pages.HOME.add(90, Permission.MANAGE_ACCOUNTS, "accounts/home.html", administration.home_panel)
        pages.HOME.add(92, Permission.REVIEW_ACCESS, "accounts/home_review.html", review.home_panel)
