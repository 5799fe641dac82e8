"""Reads this installation's configuration from environment variables. Reading creates nothing."""

import getpass
import hashlib
import os
import re
import tomllib
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from hobit.errors import HobitError

EMBEDDED_NAME = "hobit"
EMBEDDED_SERVING_ROLE = "hobit_app"
# hobit sets this itself, in the web server and the workers.
SERVING = "HOBIT_SERVING"
# The hosts are matched apart from the rest, because urlsplit knows of only one.
DATABASE_URL_PARTS = re.compile(
    r"(?P<scheme_and_user>postgres(?:ql)?://(?:[^/?#]*@)?)(?P<hosts>[^/?#]*)(?P<path_and_query>/+[^/?#].*)"
)
# A host that loses its power closes no connection. With these it is given up in seconds, not hours.
FAILOVER_OPTIONS = {
    "target_session_attrs": "read-write",
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "5",
    "tcp_user_timeout": "15000",
}
SHIPPED_STUDIES = Path(__file__).resolve().parent.parent / "studies"
PACKAGED_STUDY = SHIPPED_STUDIES / "hobit"
# A socket's whole path must fit in 104 bytes on macOS, and stand unquoted in a URL and in a list of hosts.
PLAIN_SOCKET_FOLDER = re.compile(r"[A-Za-z0-9_./-]{1,80}")


def home() -> Path:
    """Return the data folder, HOBIT_HOME."""
    return Path(os.environ.get("HOBIT_HOME") or "hobit-data").expanduser().resolve()


def address() -> str:
    """Return the URL at which users reach the system, HOBIT_URL, without a final slash."""
    url = (os.environ.get("HOBIT_URL") or "http://127.0.0.1:8000").strip().rstrip("/")
    if not re.fullmatch(r"https?://([A-Za-z0-9.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?", url):
        raise HobitError("HOBIT_URL should look like https://trial.example.org, with no path.")
    return url


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def archive() -> Path | None:
    """Return the folder HOBIT_ARCHIVE, or None if it is not set."""
    text = os.environ.get("HOBIT_ARCHIVE")
    if not text:
        return None
    # Not resolved, because that would wait for a disk that hangs.
    return Path(text).expanduser().absolute()


def backup_keys() -> list[str]:
    """Return the public keys in HOBIT_BACKUP_KEY, to which backups are encrypted."""
    keys = os.environ.get("HOBIT_BACKUP_KEY", "").replace(",", " ").split()
    if not all(re.fullmatch("age1[a-z0-9]{58}", key) for key in keys):
        raise HobitError("HOBIT_BACKUP_KEY should be a public key, age1…, as `hobit backup_key` prints it.")
    return keys


def second_factor() -> str:
    """Return HOBIT_SECOND_FACTOR. Empty means required in a real trial, and optional in a synthetic one."""
    choice = os.environ.get("HOBIT_SECOND_FACTOR", "")
    if choice not in ("", "required", "optional"):
        raise HobitError("HOBIT_SECOND_FACTOR should be 'required' or 'optional'.")
    return choice


def idle_minutes() -> int:
    text = os.environ.get("HOBIT_IDLE_MINUTES") or "30"
    if not re.fullmatch("[0-9]{1,3}", text) or not 1 <= int(text) <= 120:
        raise HobitError("HOBIT_IDLE_MINUTES should be a whole number from 1 to 120.")
    return int(text)


def study(data_folder: Path) -> Path:
    """Return the study folder to use.

    That is the user's own folder if HOBIT_STUDY names one, or else the trial's copy, or else a shipped study.
    """
    named = named_study()
    if named is not None and not is_shipped(named):
        return named
    own = own_study(data_folder)
    if not holds_a_study(own):
        return named or PACKAGED_STUDY
    # A command that needs no database may ask about another shipped trial. The rest refuse it.
    if named is not None and are_different_trials(trial_name(named), trial_name(own)):
        return named
    return own.resolve()


def named_study() -> Path | None:
    """Return the folder that HOBIT_STUDY names, or None if it is not set."""
    text = os.environ.get("HOBIT_STUDY")
    if not text:
        return None
    return Path(text).expanduser().resolve()


def own_study(data_folder: Path) -> Path:
    """Return where the data folder keeps the trial's own copy of its study."""
    return data_folder / "study"


def holds_a_study(folder: Path) -> bool:
    return os.access(folder / "study.toml", os.F_OK)


def is_shipped(folder: Path) -> bool:
    """Return whether this study comes with the software, so that an upgrade can change it."""
    return folder.is_relative_to(SHIPPED_STUDIES) and holds_a_study(folder)


def trial_name(folder: Path) -> str:
    """Return the trial's name from a study folder. It is empty if unreadable: loading the study says why."""
    try:
        return trial_name_in((folder / "study.toml").read_bytes())
    except OSError:
        return ""


def trial_name_in(study_file: bytes) -> str:
    """Return the trial's name from the content of a `study.toml`, or an empty string if it has none."""
    try:
        content = tomllib.loads(study_file.decode("utf-8-sig"))
        return str(content["trial"]["name"])
    except (ValueError, KeyError, TypeError):
        return ""


def are_different_trials(name: str, other_name: str) -> bool:
    """Return whether both names are known and they differ."""
    if not name or not other_name:
        return False
    return name != other_name


def socket_folder(data_folder: Path) -> Path:
    """Return the folder for the embedded services' sockets: in the data folder if its path will do."""
    folder = data_folder / "sockets"
    if PLAIN_SOCKET_FOLDER.fullmatch(str(folder)):
        return folder
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    return Path("/tmp") / f"hobit-{os.getuid()}-{digest}"


def system_user() -> str:
    """Return the name of the operating system's user who runs this process."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"


def is_database_embedded() -> bool:
    return not os.environ.get("DATABASE_URL")


def database(data_folder: Path, *, serving: bool = False) -> dict[str, Any]:
    """Return Django's settings for the database.

    A command connects as the owner. The web server and the workers connect as the serving role.
    """
    serving = serving or bool(os.environ.get(SERVING))
    # The audit trigger falls back on this name for a change made outside any action.
    options = {"application_name": f"shell:{system_user()}", "connect_timeout": "10"}
    config: dict[str, Any] = {"ENGINE": "django.db.backends.postgresql", "OPTIONS": options}
    if is_database_embedded():
        return config | {
            "NAME": EMBEDDED_NAME,
            "USER": EMBEDDED_SERVING_ROLE if serving else EMBEDDED_NAME,
            "HOST": str(socket_folder(data_folder)),
        }
    login = _database_login("DATABASE_URL")
    if os.environ.get("DATABASE_OWNER_URL") and not serving:
        login = _owner_login(login)
    options.update(login.pop("OPTIONS"))
    return config | login


def serving_role() -> str:
    """Return the login of the web server and the workers. It is empty if one login does everything."""
    if is_database_embedded():
        return EMBEDDED_SERVING_ROLE
    if not os.environ.get("DATABASE_OWNER_URL"):
        return ""
    return str(_database_login("DATABASE_URL")["USER"])


def without_owner(variables: dict[str, str]) -> dict[str, str]:
    """Return the environment for a web server or a worker, which must not learn the owner's login."""
    kept = {name: value for name, value in variables.items() if name != "DATABASE_OWNER_URL"}
    return kept | {SERVING: "1"}


def _owner_login(serving_login: dict[str, Any]) -> dict[str, Any]:
    """Return the settings from DATABASE_OWNER_URL, which inherits the options of DATABASE_URL."""
    owner = _database_login("DATABASE_OWNER_URL")
    if any(owner[part] != serving_login[part] for part in ("HOST", "PORT", "NAME")):
        raise HobitError("DATABASE_OWNER_URL should name the same hosts, ports and database as DATABASE_URL.")
    if not serving_login["USER"]:
        raise HobitError("DATABASE_URL should name its user when DATABASE_OWNER_URL is set.")
    return owner | {"OPTIONS": serving_login["OPTIONS"] | owner["OPTIONS"]}


def _database_login(variable: str) -> dict[str, Any]:
    """Parse the URL in a variable into Django's settings. Several hosts, and their ports, are comma lists."""
    match = DATABASE_URL_PARTS.fullmatch(os.environ[variable].strip())
    malformed = HobitError(f"{variable} should look like postgresql://user:password@host:5432/database.")
    if match is None:
        raise malformed
    addresses = [f"//{address}" for address in match["hosts"].split(",")]
    try:
        parts = urlsplit(match["scheme_and_user"] + match["path_and_query"])
        hosts = [unquote(urlsplit(address).hostname or "") for address in addresses]
    except ValueError:
        raise malformed from None
    if len(hosts) > 1 and not all(hosts):
        raise HobitError(f"{variable} has an empty place in its list of hosts.")
    ports = [str(_port(variable, address) or "") for address in addresses]
    options = dict(parse_qsl(parts.query))
    # A socket folder is given as ?host=/path.
    host = options.pop("host", "") or ",".join(hosts)
    if "," in host:
        options = FAILOVER_OPTIONS | options
    return {
        "NAME": unquote(parts.path.strip("/")),
        "USER": unquote(parts.username or ""),
        "PASSWORD": unquote(parts.password or ""),
        "HOST": host,
        "PORT": ",".join(ports) if any(ports) else "",
        "OPTIONS": options,
    }


def broker(data_folder: Path) -> str:
    """Return the URL of Redis: REDIS_URL, or else the embedded server's socket."""
    return os.environ.get("REDIS_URL") or f"redis+socket://{socket_folder(data_folder) / 'redis.sock'}"


def mail(data_folder: Path) -> dict[str, Any]:
    """Return Django's email settings from SMTP_URL. Without it, email is written to files."""
    url = os.environ.get("SMTP_URL")
    if not url:
        return {
            "EMAIL_BACKEND": "django.core.mail.backends.filebased.EmailBackend",
            "EMAIL_FILE_PATH": data_folder / "mail",
        }
    parts = urlsplit(url)
    ports = {"smtp": 25, "smtp+tls": 587, "smtps": 465}
    if parts.scheme not in ports or not parts.hostname:
        raise HobitError("SMTP_URL should look like smtp+tls://user:password@host:587 (or smtp, smtps).")
    return {
        "EMAIL_HOST": parts.hostname,
        "EMAIL_PORT": _port("SMTP_URL", url) or ports[parts.scheme],
        "EMAIL_HOST_USER": unquote(parts.username or ""),
        "EMAIL_HOST_PASSWORD": unquote(parts.password or ""),
        "EMAIL_USE_TLS": parts.scheme == "smtp+tls",
        "EMAIL_USE_SSL": parts.scheme == "smtps",
    }


def _port(variable: str, url: str) -> int | None:
    try:
        return urlsplit(url).port
    except ValueError:
        raise HobitError(f"The port in {variable} is not a number from 0 to 65535.") from None
