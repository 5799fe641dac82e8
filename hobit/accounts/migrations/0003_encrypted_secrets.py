from typing import Any

from django.conf import settings
from django.db import migrations, models

from hobit.accounts.factor_secrets import encrypt
from hobit.audit import key
from hobit.audit.actions import acting, shell_user
from hobit.errors import HobitError

TABLE = "accounts_secondfactor"


def encrypt_secrets(apps: Any, schema_editor: Any) -> None:
    factors = apps.get_model("accounts", "SecondFactor").objects
    if not factors.exists():
        return
    # A mistyped HOBIT_HOME gets a new secret-key. Encrypting with that would lock everyone out.
    has_audit_files = any((key.folder() / name).exists() for name in ("key", "checkpoints"))
    if apps.get_model("audit", "Seal").objects.exists() and not has_audit_files:
        raise HobitError(
            f"{settings.HOBIT_HOME} has no audit files, so it is not this database's data folder. "
            "Second factors are about to be encrypted with its secret-key. Set HOBIT_HOME to the right folder."
        )
    # The trigger audit_change stays on. It notes each change, without the secret.
    schema_editor.execute(f"ALTER TABLE {TABLE} DISABLE TRIGGER audit_freeze, DISABLE TRIGGER audit_final")
    with acting(shell_user(), "Encrypted by an upgrade"):
        for factor in factors.order_by("pk"):
            factors.filter(pk=factor.pk).update(secret=encrypt(factor.secret, factor.user_id))
    # A table cannot be altered while checks on it are waiting.
    schema_editor.connection.check_constraints()
    schema_editor.execute(
        f"ALTER TABLE {TABLE} ENABLE ALWAYS TRIGGER audit_freeze, ENABLE ALWAYS TRIGGER audit_final"
    )
    # This rewrites the table's file, which would otherwise keep the rows as they were.
    schema_editor.execute(f"ALTER TABLE {TABLE} ALTER secret TYPE text USING secret || ''")


class Migration(migrations.Migration):
    dependencies = [("accounts", "0002_signing_in"), ("audit", "0003_written_by_the_owner")]

    operations = [
        migrations.AlterField(model_name="secondfactor", name="secret", field=models.TextField()),
        migrations.RunPython(encrypt_secrets),
    ]
