from hobit.settings import *  # noqa: F403

CELERY_IMPORTS = ["tests.operations.impatient.tasks"]
