"""Four people at work at one site, and its statistician."""

import re
import time
from threading import Event, Thread

from tests.operations.staff import Browser, Envelopes, enter_patients, text_of

STAFF = ["coordinator", "investigator"] * 2
THINKING_SECONDS = 0.2


class Shift:
    def __init__(self, trial, address, study, envelopes):
        self.statistician = Browser(trial.address).sign_in("statistician", trial.password)
        self.envelopes = Envelopes(self.statistician, envelopes, trial.query, study)
        self.randomizing = Event()
        self.browsers = [
            Browser(address, randomizing=self.randomizing).sign_in(name, trial.password) for name in STAFF
        ]
        self.told = {}
        self.complaints = []
        self._is_over = Event()
        self._workers = [Thread(target=self._work, args=[browser], daemon=True) for browser in self.browsers]

    def __enter__(self):
        for worker in self._workers:
            worker.start()
        return self

    def __exit__(self, *_):
        """Each finishes the write in hand, so that whatever is stored was also acknowledged."""
        self._is_over.set()
        for worker in self._workers:
            worker.join()

    def _work(self, browser):
        while not self._is_over.is_set():
            try:
                for _ in enter_patients(browser, self.told, self.envelopes):
                    if self._is_over.wait(THINKING_SECONDS):
                        return
            except Exception as complaint:
                # It fails the run, but the run goes on with the next patient.
                self.complaints.append(f"{type(complaint).__name__}: {complaint}")
                self._is_over.wait(1)

    @property
    def writes(self):
        return sum(
            1 + bool(mine.arm) + len(mine.years) + len(mine.deviations) for mine in self.told.copy().values()
        )

    @property
    def waits(self):
        return [wait for browser in self.browsers for wait in browser.waits]

    def wait_for_writes(self, count, seconds, stop):
        enough = self.writes + count
        deadline = time.monotonic() + seconds
        while self.writes < enough and time.monotonic() < deadline and not stop.is_set():
            time.sleep(0.05)

    def wait_for_randomize(self, seconds):
        self.randomizing.clear()
        self.randomizing.wait(seconds)

    def settle(self):
        """The statistician lets the envelope stand wherever it was what the site learned first."""
        overview = self.statistician.get("/reconcile/")
        for path in re.findall(r'href="([^"]+)">Confirm or reverse', overview.text):
            form = self.statistician.get(path)
            # These staff never open an envelope once they have an arm.
            envelope = re.search(r'name="standing" value="(\d+)"[^>]*>[^<]*, envelope \d', form.text)
            assert envelope, f"{path} offers no envelope."
            answer = self.statistician.post(form, {"standing": envelope[1], "evidence": "The site's word"})
            assert answer.is_redirect, f"{path} was refused: {text_of(answer)}"
