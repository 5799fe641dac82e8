from django.apps import AppConfig


class ExchangeConfig(AppConfig):
    name = "exchange"

    def ready(self) -> None:
        from exchange.tokens import revoke_all
        from hobit import pages
        from hobit.accounts.actions.ways_in import add_way_in
        from hobit.accounts.roles import Permission

        add_way_in(revoke_all)
        pages.add_link(pages.Link(80, "Data", "data", Permission.USE_API))
