"""Reports a task that passes its time limit. This runs in the worker's main process, which is not hung."""

from celery.worker.request import Request

from hobit.liveness.stalls import record_stall


class ReportingRequest(Request):  # type: ignore[misc]
    def on_timeout(self, soft: bool, timeout: float) -> None:
        super().on_timeout(soft, timeout)
        outcome = "was told to stop" if soft else "was killed"
        record_stall(f"The task {self.name} ran for {timeout:g} seconds, and {outcome}.")
