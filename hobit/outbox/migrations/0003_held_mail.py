import django.db.models.deletion
from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    dependencies = [
        ("outbox", "0002_links"),
        ("trial", "0003_unseen_arm"),
    ]

    operations = [
        migrations.CreateModel(
            name="ProvenServer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("address", models.TextField(unique=True)),
                ("first_accepted_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="HeldMail",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("occasion", models.CharField(max_length=200)),
                ("roles", models.TextField()),
                ("is_secret", models.BooleanField()),
                ("title", models.TextField()),
                ("body", models.TextField()),
                ("held_at", models.DateTimeField()),
                ("released_at", models.DateTimeField(null=True)),
                (
                    "site",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.site",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("occasion", "roles", "site"), name="mail_is_held_once", nulls_distinct=False
                    )
                ],
            },
        ),
        Guard("outbox_provenserver", changeable=[]),
        Guard("outbox_heldmail", changeable=["released_at"], final_when="OLD.released_at IS NOT NULL"),
    ]
