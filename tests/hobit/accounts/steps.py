import re
from datetime import timedelta

import pyotp
from django.core import mail
from django.test import Client

from hobit import clock
from hobit.accounts.actions.second_factor import add_second_factor
from hobit.outbox.tasks import send_due_mail
from tests.helpers import PASSWORD, inputs_of

SIGN_IN = "/accounts/login/"
CODE = "/accounts/code/"
FORGOTTEN = "/accounts/forgotten/"
NEW_PASSWORD = "quiet lantern on the ward"
CHOSEN = {"new_password": NEW_PASSWORD, "new_password_again": NEW_PASSWORD}
# The key of RFC 6238's examples.
SECRET = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"


def stranger(**options):
    return Client(HTTP_HOST="localhost", **options)


def give_password(username, password=PASSWORD, client=None):
    return (client or stranger()).post(SIGN_IN, {"username": username, "password": password})


def give_code(page, code):
    return page.client.post(CODE, inputs_of(page) | {"one_time_password": code})


def is_signed_in(client):
    return client.get("/accounts/me/").status_code == 200


def code_for(secret=SECRET, steps=0):
    return pyotp.TOTP(secret).at(clock.now() + timedelta(seconds=30 * steps))


def key_on(page):
    return re.search(r'id="key">([^<]+)', page.text)[1].replace(" ", "")


def with_second_factor(user):
    """Gives the recovery codes. The present code is still unused."""
    return add_second_factor(secret=SECRET, code=code_for(steps=-1), by=user)


def mail_to(address):
    send_due_mail()
    return [message for message in mail.outbox if message.to == [address]]


def link_sent_to(address):
    return re.findall(r"/accounts/link/\S+", "\n".join(message.body for message in mail_to(address)))[-1]
