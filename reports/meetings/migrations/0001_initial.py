import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("reports", "0002_cuts_and_releases"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Letter",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("sequence", models.PositiveSmallIntegerField()),
                (
                    "recommendation",
                    models.CharField(
                        choices=[
                            ("continue", "Continue the trial"),
                            ("change", "Continue with changes"),
                            ("pause", "Pause enrollment"),
                            ("suspend_arm", "Suspend an arm"),
                            ("drop_arm", "Drop an arm"),
                            ("stop", "Stop the trial"),
                        ],
                        default="",
                        max_length=16,
                    ),
                ),
                ("open_minutes", models.TextField(default="")),
                ("open_requests", models.TextField(default="")),
                ("arms", models.JSONField(default=list)),
                ("closed_minutes", models.TextField(default="")),
                ("closed_requests", models.TextField(default="")),
                ("withdrawn", models.JSONField(default=list)),
                ("saved_at", models.DateTimeField()),
                ("signed_at", models.DateTimeField(null=True)),
                ("signer_name", models.TextField(default="")),
                ("open_number", models.PositiveSmallIntegerField(null=True)),
                (
                    "saved_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "signed_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "verbose_name": "board's letter",
                "ordering": ["sequence"],
            },
        ),
        migrations.CreateModel(
            name="BoardRequest",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("is_closed", models.BooleanField()),
                ("number", models.PositiveSmallIntegerField()),
                ("text", models.TextField()),
                (
                    "letter",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="requests",
                        to="meetings.letter",
                    ),
                ),
            ],
            options={
                "verbose_name": "board's request",
                "ordering": ["is_closed", "number"],
            },
        ),
        migrations.CreateModel(
            name="Meeting",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("request_key", models.UUIDField(unique=True)),
                ("held_on", models.DateField()),
                ("report_ids", models.JSONField(default=list)),
                ("signed_at", models.DateTimeField(null=True)),
                ("canceled_at", models.DateTimeField(null=True)),
                ("cancel_reason", models.TextField(default="")),
                (
                    "requested_cut",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="reports.datacut",
                    ),
                ),
                (
                    "reviewed_cut",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="reviewed_by",
                        to="reports.datacut",
                    ),
                ),
            ],
            options={
                "verbose_name": "board meeting",
                "ordering": ["held_on", "pk"],
            },
        ),
        migrations.AddField(
            model_name="letter",
            name="meeting",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="letters", to="meetings.meeting"
            ),
        ),
        migrations.CreateModel(
            name="Answer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("is_accepted", models.BooleanField()),
                ("text", models.TextField()),
                ("at", models.DateTimeField()),
                ("name", models.TextField()),
                (
                    "by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "request",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="meetings.boardrequest",
                    ),
                ),
                (
                    "letter",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="answers",
                        to="meetings.letter",
                    ),
                ),
            ],
            options={
                "verbose_name": "answer to the board",
                "ordering": ["pk"],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(
                            ("is_accepted", True), models.Q(("text", ""), _negated=True), _connector="OR"
                        ),
                        name="declining_needs_a_reason",
                    )
                ],
            },
        ),
        migrations.AddConstraint(
            model_name="meeting",
            constraint=models.CheckConstraint(
                condition=models.Q(("signed_at", None), ("canceled_at", None), _connector="OR"),
                name="a_signed_meeting_is_not_canceled",
            ),
        ),
        migrations.AddConstraint(
            model_name="letter",
            constraint=models.UniqueConstraint(
                fields=("meeting", "sequence"), name="letters_are_in_sequence"
            ),
        ),
        migrations.AddConstraint(
            model_name="letter",
            constraint=models.UniqueConstraint(
                condition=models.Q(("signed_at", None)), fields=("meeting",), name="a_meeting_has_one_draft"
            ),
        ),
        Guard(
            "meetings_meeting",
            changeable=[
                "held_on",
                "report_ids",
                "requested_cut_id",
                "reviewed_cut_id",
                "signed_at",
                "canceled_at",
                "cancel_reason",
            ],
            final_when="OLD.signed_at IS NOT NULL OR OLD.canceled_at IS NOT NULL",
        ),
        Guard(
            "meetings_letter",
            changeable=[
                "recommendation",
                "open_minutes",
                "open_requests",
                "arms",
                "closed_minutes",
                "closed_requests",
                "withdrawn",
                "saved_at",
                "saved_by_id",
                "signed_at",
                "signed_by_id",
                "signer_name",
                "open_number",
            ],
            final_when="OLD.signed_at IS NOT NULL",
        ),
        Guard("meetings_boardrequest", changeable=[]),
        Guard("meetings_answer", changeable=[]),
    ]
