"""A server in this process, for tests that need no workers, or that move the clock."""

import pytest
from django.contrib.staticfiles.handlers import StaticFilesHandler
from django.test.testcases import LiveServerThread


@pytest.fixture
def page_for(committing, tablet, browse):
    server = LiveServerThread("localhost", StaticFilesHandler)
    server.daemon = True
    server.start()
    server.is_ready.wait()
    address = f"http://localhost:{server.port}"
    pages = []

    def signed_in(username, **options):
        page = tablet(address, **options)
        cookies = browse(username).cookies.values()
        page.context.add_cookies([{"name": one.key, "value": one.value, "url": address} for one in cookies])
        pages.append(page)
        return page

    yield signed_in
    for page in pages:
        page.context.close()
    server.terminate()
