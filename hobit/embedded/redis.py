"""The embedded Redis, or Valkey in its place. It only wakes workers, so it keeps nothing on disk."""

import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from hobit.embedded.binaries import BROKERS, find_broker
from hobit.errors import HobitError

START_SECONDS = 10
PROCESS_NAMES = {server.programs[0] for server in BROKERS}


@dataclass(frozen=True)
class Redis:
    home: Path
    sockets: Path

    def is_running(self) -> bool:
        return self._send(b"PING").startswith(b"+PONG")

    def start(self) -> None:
        log = self.home / "logs" / "redis.log"
        self._end_silent_server()
        subprocess.run(self._command(log), cwd=log.parent, stdin=subprocess.DEVNULL, capture_output=True)
        deadline = time.monotonic() + START_SECONDS
        while not self.is_running():
            if time.monotonic() > deadline:
                raise HobitError(f"Redis could not start. Its log is {log}.")
            time.sleep(0.02)

    def stop(self) -> None:
        self._send(b"SHUTDOWN NOSAVE")

    def _command(self, log: Path) -> list[str | Path]:
        options: dict[str, str | Path] = {
            # Port 0 means no network address.
            "--port": "0",
            "--unixsocket": self.sockets / "redis.sock",
            "--unixsocketperm": "700",
            "--save": "",
            "--daemonize": "yes",
            "--logfile": log.name,
            "--pidfile": self.sockets / "redis.pid",
        }
        command: list[str | Path] = [find_broker().program()]
        for option, value in options.items():
            command += [option, value]
        return command

    def _end_silent_server(self) -> None:
        """Kill a frozen server, which would run on beside the new one if it woke. It holds nothing vital."""
        with suppress(OSError, ValueError, psutil.Error):
            pid = int((self.sockets / "redis.pid").read_text())
            server = psutil.Process(pid)
            # The PID may have passed to some other program.
            if server.name() in PROCESS_NAMES and Path(server.cwd()) == (self.home / "logs").resolve():
                server.kill()

    def _send(self, command: bytes) -> bytes:
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(START_SECONDS)
                connection.connect(str(self.sockets / "redis.sock"))
                connection.sendall(command + b"\r\n")
                return connection.recv(64)
        except OSError:
            return b""
