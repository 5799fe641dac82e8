import pytest
from django.test import Client

from hobit.audit.models import AuditEntry
from tests.helpers import PASSWORD

HOST = "trial.example.invalid"
SIGN_IN = "/accounts/login/"
LOGIN = {"username": "monitor", "password": PASSWORD}


@pytest.fixture
def behind_a_proxy(settings, database):
    settings.ALLOWED_HOSTS = [*settings.ALLOWED_HOSTS, HOST]
    settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")


@pytest.mark.parametrize(
    ("host", "address"), [(HOST, "127.0.0.1"), ("localhost", "192.0.2.1"), (HOST, "192.0.2.1")]
)
def test_plain_http_from_a_network_is_sent_to_https(host, address, behind_a_proxy):
    page = Client(HTTP_HOST=host, REMOTE_ADDR=address).get(SIGN_IN)
    assert (page.status_code, page["Location"]) == (301, f"https://{host}{SIGN_IN}")


def test_through_the_proxy_cookies_are_secure_and_the_address_is_the_one_that_it_saw(behind_a_proxy):
    headers = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.66, 192.0.2.1"}
    page = Client(HTTP_HOST=HOST).post(SIGN_IN, LOGIN, headers=headers)
    assert page.cookies["sessionid"]["secure"] and page.cookies["sessionid"]["httponly"]
    assert page["Strict-Transport-Security"].startswith("max-age=31536000")
    assert AuditEntry.objects.get(operation="sign_in").new == {"address": "192.0.2.1"}


def test_on_loopback_plain_http_works_and_forwarding_headers_are_ignored(database):
    headers = {"X-Forwarded-Proto": "https", "X-Forwarded-For": "192.0.2.66"}
    page = Client(HTTP_HOST="127.0.0.1:8000").post(SIGN_IN, LOGIN, headers=headers)
    assert page["Location"] == "/" and not page.cookies["sessionid"]["secure"]
    assert not page.wsgi_request.is_secure() and "Strict-Transport-Security" not in page
    assert AuditEntry.objects.get(operation="sign_in").new == {"address": "127.0.0.1"}
