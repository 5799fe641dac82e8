import io
import shutil

from django.core.management import call_command

from crfs.models import FormVersion
from hobit.config.environment import SHIPPED_STUDIES

RELEASED = SHIPPED_STUDIES / "released" / "0.1.0"


def run(*arguments):
    output = io.StringIO()
    call_command(*arguments, stdout=output, stderr=output)
    return output.getvalue()


def form_versions():
    return dict(FormVersion.objects.order_by("number").values_list("name", "number"))


def edited(source, target, file, old, new):
    """A copy of a study, with one piece of text replaced."""
    if source != target:
        shutil.copytree(source, target)
    text = (target / file).read_text()
    assert old in text
    (target / file).write_text(text.replace(old, new, 1))
    return target
