"""The archiver's process. `hobit.embedded.archiver` starts and stops it."""

import signal
import threading

import django


def main() -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    django.setup()
    # It imports models, which need Django to be set up.
    from operations.backups.continuous.rounds import archive_until

    archive_until(stop)


if __name__ == "__main__":
    main()
