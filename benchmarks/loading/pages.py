"""Times every role's home page, and one page of each kind that links lead to from there."""

from dataclasses import dataclass
from urllib.parse import urljoin, urlsplit

from django.urls import Resolver404, resolve
from lxml import html

from demo.staff import username_of
from hobit.accounts.models import User
from hobit.accounts.roles import Role
from loading.server import Browser, Reply, Server

# These roles go first, because each kind of page is timed for the first role that reaches it.
SEE_MOST = (Role.STATISTICIAN, Role.DATA_MANAGER, Role.MEDICAL_MONITOR, Role.MONITOR, Role.INVESTIGATOR)
# A quick page is asked for twice, and the better try counts.
AGAIN_UNDER_MILLISECONDS = 500
COUNTING = {"Count-Queries": "1"}


@dataclass(frozen=True)
class Visit:
    """The measurements of one page for one user."""

    status: int
    queries: int
    milliseconds: float
    # The peak of the larger web process so far.
    megabytes: int


# By username and address.
Survey = dict[tuple[str, str], Visit]


def survey(server: Server, earlier: Survey | None) -> Survey:
    """Time the pages. Visit the earlier survey's addresses if there was one, and otherwise follow links."""
    visits: Survey = {}
    seen_kinds = {"home"}
    other_roles = [role for role in Role if role not in SEE_MOST]
    for role in (*SEE_MOST, *other_roles):
        username = username_of(role)
        browser = Browser(server, User.objects.get(username=username))
        addresses = ["/"]
        if earlier:
            addresses = [address for name, address in earlier if name == username]
        # The list grows as it is read, by at most one address for each kind of page.
        for address in addresses:
            earlier_visit = earlier[username, address] if earlier else None
            replies = _fetch(browser, address, earlier_visit)
            visits[username, address] = Visit(
                status=replies[-1].status,
                queries=min(int(reply.headers["Queries"]) for reply in replies),
                milliseconds=min(reply.milliseconds for reply in replies),
                megabytes=max(server.megabytes()),
            )
            if earlier:
                continue
            for link in _links(address, replies[-1]):
                kind = _kind(link)
                if kind and kind not in seen_kinds:
                    seen_kinds.add(kind)
                    addresses.append(link)
    return visits


def _fetch(browser: Browser, address: str, earlier_visit: Visit | None) -> list[Reply]:
    """Request the page up to three times, and return every reply."""
    replies = [browser.ask(address, **COUNTING)]
    if replies[0].milliseconds < AGAIN_UNDER_MILLISECONDS:
        replies.append(browser.ask(address, **COUNTING))
    # A web process's first pages also load the trial's definitions, which takes extra queries.
    if earlier_visit and int(replies[-1].headers["Queries"]) > earlier_visit.queries:
        replies.append(browser.ask(address, **COUNTING))
    return replies


def _links(address: str, reply: Reply) -> list[str]:
    """Return the addresses on this server that the page links to."""
    if not reply.body or reply.headers.get_content_type() != "text/html":
        return []
    links = []
    for href in html.fromstring(reply.body).xpath("//a/@href"):
        link = urlsplit(urljoin(address, href))
        if not link.scheme and not link.netloc:
            links.append(link._replace(fragment="").geturl())
    return links


def _kind(address: str) -> str:
    """Return a name that pages of one kind share, or an empty string if the address has no route."""
    try:
        route = resolve(urlsplit(address).path)
    except Resolver404:
        return ""
    return route.view_name + route.kwargs.get("topic", "")
