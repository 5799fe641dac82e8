from django.apps import AppConfig


class ExchangeConfig(AppConfig):
    name = "exchange"

    def ready(self) -> None:
        from exchange.tokens import revoke_all
        from hobit import pages
        from hobit.accounts.actions.accounts import after_deactivation
        from hobit.accounts.roles import Permission

        after_deactivation(revoke_all)
        pages.add_link(pages.Link(80, "Data", "data", Permission.USE_API))
