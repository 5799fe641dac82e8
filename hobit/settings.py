"""Django's settings. docs/operating/running.md lists the environment variables that are read here."""

import gc
import os
import secrets
from pathlib import Path
from urllib.parse import urlsplit

from hobit.config import environment, logs

# Every process reads this file early. At Python's default of 700, a seventh of start-up and of a PDF
# goes to searching live objects for garbage.
gc.set_threshold(50_000, 4, 4)

# Every matrix here is small. More threads only spin, on cores that a worker or a page needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

PACKAGE_DIR = Path(__file__).resolve().parent
HOBIT_HOME = environment.home()
HOBIT_STUDY = environment.study(HOBIT_HOME)
HOBIT_BACKUPS = HOBIT_HOME / Path(os.environ.get("HOBIT_BACKUPS") or "backups").expanduser()
HOBIT_BACKUP_KEYS = environment.backup_keys()
HOBIT_ARCHIVE = environment.archive()
HOBIT_URL = environment.address()
HOBIT_SECOND_FACTOR = environment.second_factor()
HOBIT_IDLE_MINUTES = environment.idle_minutes()

SECRET_KEY_FILE = HOBIT_HOME / "secret-key"
# A command that needs no data folder gets a throwaway key: it signs nothing that outlives it.
SECRET_KEY = SECRET_KEY_FILE.read_text() if os.access(SECRET_KEY_FILE, os.R_OK) else secrets.token_urlsafe(50)
DEBUG = False
_host = urlsplit(HOBIT_URL).hostname or ""
ALLOWED_HOSTS = ["127.0.0.1", "localhost", _host]

# Off only for a synthetic trial that is given a plain HTTP address on a network: a real one refuses that.
SECURE_SSL_REDIRECT = HOBIT_URL.startswith("https:") or environment.is_loopback(_host)
SESSION_COOKIE_SECURE = SECURE_SSL_REDIRECT
CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT
SECURE_HSTS_SECONDS = 365 * 24 * 60 * 60
SECURE_HSTS_INCLUDE_SUBDOMAINS = True
SECURE_HSTS_PRELOAD = True
# hobit speaks plain HTTP, so an HTTPS address means a proxy, which alone may reach its port.
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if HOBIT_URL.startswith("https:") else None

INSTALLED_APPS = [
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "django.forms",
    "django_htmx",
    "drf_spectacular_sidecar",
    "hobit.audit",
    "hobit.accounts",
    "hobit.trial",
    "hobit.outbox",
    "hobit.web",
    "hobit.startup",
    "regulatory",
    "regulatory.reconsent",
    "regulatory.details",
    "crfs",
    "randomization",
    "treatment",
    "adverse_events.coding",
    "adverse_events",
    "adaptive",
    "monitoring",
    "reports",
    "reports.meetings",
    "exchange",
    "operations",
    "operations.backups",
    "operations.health",
    "operations.readiness",
    "demo",
]
MIDDLEWARE = [
    "hobit.web.https.exempt_loopback",
    "django.middleware.security.SecurityMiddleware",
    "hobit.web.https.restore_scheme",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "hobit.web.body_size.limit_size",
    "hobit.web.deadlines.limit_time",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "hobit.accounts.access.AccessMiddleware",
    "randomization.views.receipts.AskFirstMiddleware",
]
# A form may have 1,000 fields, and groups of 200 rows.
DATA_UPLOAD_MAX_NUMBER_FIELDS = 20_000
ROOT_URLCONF = "hobit.urls"
# Counted from a request's arrival. The browser waits 20 seconds; the rest is for the network and the answer.
HOBIT_RANDOMIZE_SECONDS = 15

# A checkout keeps the templates beside the packages; the wheel keeps them inside this one.
TEMPLATE_DIR = PACKAGE_DIR / "templates"
if not TEMPLATE_DIR.is_dir():
    TEMPLATE_DIR = PACKAGE_DIR.parent / "templates"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [TEMPLATE_DIR],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.messages.context_processors.messages",
                "hobit.web.views.home.frame",
            ],
            "builtins": ["hobit.web.template_filters"],
        },
    }
]
FORM_RENDERER = "django.forms.renderers.TemplatesSetting"
STATIC_URL = "/static/"
STATICFILES_DIRS = [PACKAGE_DIR / "static"]
WHITENOISE_USE_FINDERS = True

DATABASES = {"default": environment.database(HOBIT_HOME) | {"CONN_MAX_AGE": 300, "CONN_HEALTH_CHECKS": True}}
DATABASES["default"]["ENGINE"] = "hobit.database.backend"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "UTC"
USE_I18N = False

AUTH_USER_MODEL = "accounts.User"
AUTHENTICATION_BACKENDS = ["hobit.accounts.backends.Accounts"]
LOGIN_URL = "sign_in"
_VALIDATORS = "django.contrib.auth.password_validation"
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"{_VALIDATORS}.MinimumLengthValidator", "OPTIONS": {"min_length": 12}},
    {
        "NAME": f"{_VALIDATORS}.UserAttributeSimilarityValidator",
        "OPTIONS": {"user_attributes": ["username", "name", "email"]},
    },
    {"NAME": f"{_VALIDATORS}.CommonPasswordValidator"},
    {"NAME": f"{_VALIDATORS}.NumericPasswordValidator"},
]
# The longest that a session lasts, however busy.
SESSION_COOKIE_AGE = 12 * 60 * 60
SESSION_EXPIRE_AT_BROWSER_CLOSE = True
CSRF_FAILURE_VIEW = "hobit.web.views.sessions.stale_page"
# In the session, so that a notice meant for one user never reaches the next on a shared tablet.
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"

REST_FRAMEWORK = {"DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema"}
SPECTACULAR_SETTINGS = {
    "TITLE": "hobit",
    "VERSION": "1",
    "DESCRIPTION": "Make a token under Data, and send it as `Authorization: Bearer <token>`.",
    "COMPONENT_SPLIT_PATCH": False,
    "POSTPROCESSING_HOOKS": [],
}

CELERY_BROKER_URL = environment.broker(HOBIT_HOME)
CELERY_BROKER_TRANSPORT_OPTIONS = {"socket_timeout": 2, "socket_connect_timeout": 2}
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP = True
CELERY_BROKER_CONNECTION_MAX_RETRIES = None
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_PREFETCH_MULTIPLIER = 1
# Filled in by `hobit.celery.task`.
CELERY_BEAT_SCHEDULE: dict[str, object] = {}

# Sets EMAIL_BACKEND and the settings that it needs.
vars().update(environment.mail(HOBIT_HOME))
EMAIL_TIMEOUT = 20
DEFAULT_FROM_EMAIL = os.environ.get("HOBIT_MAIL_FROM", "hobit@localhost")

LOGGING = logs.LOGGING
