import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    dependencies = [
        ("reports", "0002_cuts_and_releases"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Commentary",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("text", models.TextField()),
                ("table_title", models.TextField()),
                ("table", models.JSONField(default=list)),
            ],
            options={"abstract": False},
        ),
        migrations.CreateModel(
            name="BoardUnblinding",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("voted_on", models.DateField()),
                ("reason", models.TextField()),
                ("meaning", models.TextField()),
                ("at", models.DateTimeField()),
                (
                    "by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.CheckConstraint(condition=models.Q(("id", 1)), name="there_is_one_unblinding")
                ]
            },
        ),
        migrations.CreateModel(
            name="RenderingStep",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("text", models.TextField()),
                ("at", models.DateTimeField()),
                (
                    "report",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="reports.report"
                    ),
                ),
            ],
        ),
        migrations.AddField(model_name="report", name="author", field=models.TextField(default="")),
        migrations.AddField(
            model_name="report",
            name="commentary",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="reports.commentary",
            ),
        ),
        migrations.AddField(
            model_name="report",
            name="replaces",
            field=models.OneToOneField(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="replacement",
                to="reports.report",
            ),
        ),
        migrations.AddField(
            model_name="report",
            name="unblinding",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="editions",
                to="reports.boardunblinding",
            ),
        ),
        migrations.RemoveConstraint(model_name="report", name="one_report_after_an_interim"),
        migrations.AddConstraint(
            model_name="report",
            constraint=models.UniqueConstraint(
                condition=models.Q(("replaces", None)),
                fields=("kind", "after_interim"),
                name="one_report_after_an_interim",
            ),
        ),
        Guard("reports_commentary", changeable=[]),
        Guard("reports_boardunblinding", changeable=[]),
    ]
