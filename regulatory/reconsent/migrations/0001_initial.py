import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
        ("regulatory", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="ReconsentOrder",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("reason", models.TextField()),
                ("ordered_at", models.DateTimeField()),
                ("days_allowed", models.PositiveIntegerField()),
                ("cancelled_at", models.DateTimeField(null=True)),
                ("cancel_reason", models.TextField(default="")),
                (
                    "cancelled_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "ordered_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "verbose_name": "order to revise the consent form",
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("cancel_reason", ""), ("cancelled_at", None), ("cancelled_by", None)),
                            models.Q(
                                ("cancelled_at__isnull", False),
                                ("cancelled_by__isnull", False),
                                models.Q(("cancel_reason", ""), _negated=True),
                            ),
                            _connector="OR",
                        ),
                        name="a_cancelled_order_says_who_and_why",
                    )
                ],
            },
        ),
        Guard(
            "reconsent_reconsentorder",
            changeable=["cancelled_at", "cancelled_by_id", "cancel_reason"],
            final_when="OLD.cancelled_at IS NOT NULL",
        ),
    ]
