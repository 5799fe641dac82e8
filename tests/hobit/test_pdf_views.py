import subprocess
import threading

from hobit.documents import pdf
from hobit.web import pdf_views
from hobit.web.request_threads import RequestThreads, leave_thread_pool


def test_threads_that_step_aside_leave_the_pool_at_its_size():
    pool = RequestThreads(1)
    release = threading.Event()

    def wait_aside():
        leave_thread_pool()
        release.wait(10)
        return threading.current_thread()

    waiting = [pool.submit(wait_aside) for _ in range(8)]
    pages = [pool.submit(threading.current_thread) for _ in range(20)]
    assert len({page.result(timeout=5) for page in pages}) == 1
    release.set()
    for thread in [request.result() for request in waiting]:
        thread.join(5)
        assert not thread.is_alive()


def test_with_too_many_waiting_a_pdf_is_refused_clearly(subject, browse, monkeypatch):
    monkeypatch.setattr(pdf_views, "_waiting_slots", threading.BoundedSemaphore(0))
    answer = browse("coordinator").get(f"/subjects/{subject}/casebook.pdf")
    assert (answer.status_code, answer["Retry-After"]) == (503, "30")
    assert "Too many other PDFs are waiting" in answer.text


def test_a_typesetter_that_hangs_ends_in_a_message_and_does_not_block_the_next(subject, browse, monkeypatch):
    def hang(html):
        raise subprocess.TimeoutExpired("typesetting", 300)

    client = browse("coordinator")
    monkeypatch.setattr(pdf_views, "LONGEST_WAIT_SECONDS", 0)
    monkeypatch.setattr(pdf_views, "_waiting_slots", threading.BoundedSemaphore(1))
    monkeypatch.setattr(pdf, "_typeset", hang)
    answer = client.get(f"/subjects/{subject}/casebook.pdf")
    assert answer.status_code == 503 and "took too long" in answer.text
    monkeypatch.setattr(pdf, "_typeset", str.encode)
    assert client.get(f"/subjects/{subject}/casebook.pdf").status_code == 200
