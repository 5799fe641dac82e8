"""Every role's home page, and one page of each kind that links lead to from there."""

from dataclasses import dataclass
from urllib.parse import urljoin, urlsplit

from django.urls import Resolver404, resolve
from lxml import html

from demo.staff import username_of
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from loading.server import Browser, Reply, Server

SEE_MOST = (Role.STATISTICIAN, Role.DATA_MANAGER, Role.MEDICAL_MONITOR, Role.MONITOR, Role.INVESTIGATOR)
# A quick page is asked for twice, and the better try counts.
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
    """The earlier survey's addresses, if there was one."""
    found: Survey = {}
    kinds = {"home"}
    for role in dict.fromkeys((*SEE_MOST, *Role)):
        username = username_of(role)
        browser = Browser(server, User.objects.get(username=username))
        addresses = [address for name, address in earlier or () if name == username] or ["/"]
        # The list grows as it is read, by at most one address for each kind of page.
        for address in addresses:
            replies = [browser.ask(address, **COUNTING)]
            if replies[0].milliseconds < AGAIN_UNDER_MILLISECONDS:
                replies.append(browser.ask(address, **COUNTING))
            # A web process's first pages also load the trial's definitions.
            if earlier and int(replies[-1].headers["Queries"]) > earlier[username, address].queries:
                replies.append(browser.ask(address, **COUNTING))
            found[username, address] = Visit(
                replies[-1].status,
                min(int(reply.headers["Queries"]) for reply in replies),
                min(reply.milliseconds for reply in replies),
                max(server.megabytes()),
            )
            for link in () if earlier else _links(address, replies[-1]):
                if (kind := _kind(link)) and kind not in kinds:
                    kinds.add(kind)
                    addresses.append(link)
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
