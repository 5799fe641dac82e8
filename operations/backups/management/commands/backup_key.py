"""`hobit backup_key`: makes the key pair that encrypts backups and the archive."""

from pathlib import Path
from typing import Any

from django.core.management.base import CommandParser

from hobit.common.files import written_whole
from hobit.errors import HobitError
from hobit.startup.commands import HobitCommand
from operations.backups.encryption import PrivateKey


class Command(HobitCommand):
    help = "Make a key pair for encrypting backups and the archive"

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--out", type=Path, required=True, metavar="FILE", help="the file to write the private key to"
        )

    def handle(self, *args: Any, out: Path, **options: Any) -> None:
        key = PrivateKey.generate()
        with written_whole(out, precious=True) as file:
            if out.exists():
                raise HobitError(f"Cannot write {out}: it exists, and may be a key that backups need.")
            file.write(f"# public key: {key.to_public()}\n{key}\n".encode())
        self.say(f"HOBIT_BACKUP_KEY={key.to_public()}")
        self.stderr.write(
            f"Set that on the server. The private key is in {out}: keep two copies, away from the server "
            "and from blinded people. Nothing that is encrypted can be restored without it.",
            # This is advice, so it is not colored as an error.
            style_func=str,
        )
