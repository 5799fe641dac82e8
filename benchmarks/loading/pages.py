"""One page of each kind for each role, found by following links from the home page."""

from dataclasses import dataclass
from urllib.parse import urljoin, urlsplit

from django.urls import Resolver404, resolve
from lxml import html

from hobit.accounts.models import User
from hobit.accounts.roles import Role
from loading.server import Browser, Reply, Server

MOST_PAGES = 150
AGAIN_UNDER_MILLISECONDS = 500
COUNTING = {"Count-Queries": "1"}


@dataclass(frozen=True)
class Visit:
    status: int
    queries: int
    milliseconds: float
    # The peak of the larger web process so far.
    megabytes: int


# By username and address.
Survey = dict[tuple[str, str], Visit]


def survey(server: Server, earlier: Survey | None) -> Survey:
    """The earlier survey's addresses, if there was one. A quick page counts the better of two tries."""
    found: Survey = {}
    files: set[str] = set()
    for username in (role.value.replace("_", "-") for role in Role):
        browser = Browser(server, User.objects.get(username=username))
        addresses = {address: address for name, address in earlier or () if name == username} or {"home": "/"}
        for position in range(MOST_PAGES):
            if position == len(addresses):
                break
            address = list(addresses.values())[position]
            replies = [browser.ask(address, **COUNTING)]
            if replies[0].milliseconds < AGAIN_UNDER_MILLISECONDS:
                replies.append(browser.ask(address, **COUNTING))
            found[username, address] = Visit(
                replies[-1].status,
                min(int(reply.headers["Queries"]) for reply in replies),
                min(reply.milliseconds for reply in replies),
                max(server.megabytes()),
            )
            for link in () if earlier else _links(address, replies[-1]):
                # Files are slow to make, so only the first role that may gets each.
                if (kind := _kind(link)) and kind not in files:
                    addresses.setdefault(kind, link)
                    files |= {kind} if urlsplit(link).path.endswith((".pdf", ".csv")) else set()
    return found


def _links(address: str, reply: Reply) -> list[str]:
    if not (reply.body and reply.headers.get_content_type() == "text/html"):
        return []
    links = (urlsplit(urljoin(address, each)) for each in html.fromstring(reply.body).xpath("//a/@href"))
    return [link._replace(fragment="").geturl() for link in links if not (link.scheme or link.netloc)]


def _kind(address: str) -> str:
    try:
        route = resolve(urlsplit(address).path)
    except Resolver404:
        return ""
    return route.view_name + route.kwargs.get("topic", "")
