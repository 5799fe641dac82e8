"""Registers the Data page's link, the revoking of tokens and the check of `imports.toml`."""

from django.apps import AppConfig


class ExchangeConfig(AppConfig):
    name = "exchange"

    def ready(self) -> None:
        from crfs.definitions.folder import add_study_check
        from exchange.labels.definition import study_mistakes
        from exchange.tokens import revoke_all
        from hobit.accounts.actions.credentials import add_credential_revoker
        from hobit.accounts.roles import Permission
        from hobit.web import pages

        add_study_check(study_mistakes)
        add_credential_revoker(revoke_all)
        pages.add_link(pages.Link(80, "Data", "data", Permission.USE_API))
