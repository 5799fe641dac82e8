"""What a site and the statistician see of envelopes that an order has voided."""

from unittest.mock import patch
from uuid import uuid4

import pytest

from randomization.actions.envelopes import issue_envelopes, void_envelope
from randomization.models import Envelope, EnvelopeReplacement
from tests.randomization.orders import order
from tests.randomization.two_arms import at

DAY = 24 * 60
SITE_PAGE = "/screening/sites/1/envelopes/"
NONE_VALID = "has no valid emergency envelope"


@pytest.fixture
def batch(stopped_clock, site, statistician):
    """Envelopes 4 to 6, which replace 1 to 3."""
    with at(-60):
        issue_envelopes(site=site, count=3, batch=uuid4(), by=statistician)
    order(4)
    return EnvelopeReplacement.objects.get().batch


def test_the_site_is_warned_until_a_week_after_the_replacements_are_sent(batch, browse):
    with at(10 * DAY):
        client = browse("coordinator")
        for address in ("/", SITE_PAGE):
            page = client.get(address).text
            assert NONE_VALID in page and "unopened: 1, 2, 3." in page
        assert page.count("Not sent yet") == 3 and "Sealed" not in page and "lowest number" not in page
        assert NONE_VALID not in browse("coordinator2").get("/").text
        sender = browse("statistician")
        assert "envelopes 4, 5, 6" in sender.get("/").text
        assert "envelopes 4, 5, 6" in sender.get(f"/envelopes/{batch}/sent/").text
        assert "Site 1: envelopes 4, 5, 6." in sender.post(f"/envelopes/{batch}/sent/", follow=True).text
        assert client.get(SITE_PAGE).text.count("Sealed") == 3
    with at(16 * DAY):
        page = browse("coordinator").get("/").text
        assert "unopened: 1, 2, 3." in page and "have them: 4, 5, 6." in page and NONE_VALID not in page
    with at(18 * DAY):
        assert "unopened" not in browse("coordinator").get("/").text


def test_a_void_batch_is_neither_printed_nor_marked_as_sent(batch, browse):
    with at(1):
        order(5)
        client = browse("statistician")
        sent = f"/envelopes/{batch}/sent/"
        for response in (client.get(f"/envelopes/{batch}.pdf"), client.get(sent), client.post(sent)):
            assert response.status_code == 409
            assert "cannot be printed or sent: envelopes 4, 5, 6. It is marked “Replaced" in response.text
        assert not EnvelopeReplacement.objects.exclude(sent_at=None).exists()
        assert str(batch) not in client.get("/envelopes/").text
        assert "unopened: 1, 2, 3, 4, 5, 6." in browse("coordinator").get("/").text


def test_one_void_envelope_is_left_out_of_its_batch(batch, browse, statistician):
    void_envelope(envelope=Envelope.objects.get(number=5), reason="Torn", by=statistician)
    client = browse("statistician")
    assert "envelopes 4, 6" in client.get("/").text
    with patch("randomization.views.envelopes.render_pdf", return_value=b"%PDF") as render_pdf:
        client.get(f"/envelopes/{batch}.pdf")
    _, context = render_pdf.call_args.args
    assert [envelope.number for envelope, _ in context["envelopes"]] == [4, 6]
