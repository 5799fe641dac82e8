import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

# Each trigger lists the columns that may change, so it is made again with the new ones among them.
LET_CASES_CHANGE = """
CREATE OR REPLACE TRIGGER audit_freeze BEFORE UPDATE ON adverse_events_case
FOR EACH ROW EXECUTE FUNCTION audit_freeze(
    'stage', 'filing', 'moved_at', 'token', 'revision', 'watched', 'first_notice_at', 'follow_up_at',
    'coding', 'briefing', 'reviewer_id', 'first_reviewer_id', 'latest_ruling', 'is_shared', 'decided_on',
    'owes_notices', 'is_unblinded', 'became_serious_at', 'missing_answers', 'signed_causality',
    'pending_decision', 'is_closed_by_hand', 'unblinded_reviewers'
)
"""
LET_CLOCKS_CHANGE = """
CREATE OR REPLACE TRIGGER audit_freeze BEFORE UPDATE ON adverse_events_clock
FOR EACH ROW EXECUTE FUNCTION audit_freeze(
    'started_at', 'due_at', 'stopped_at', 'is_void', 'is_dropped', 'reminded_at', 'escalated_at'
)
"""


class Migration(migrations.Migration):
    dependencies = [
        ("adverse_events", "0003_plain_labels"),
        ("details", "0001_initial"),
        ("trial", "0003_unseen_arm"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="case",
            name="is_closed_by_hand",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="case",
            name="missing_answers",
            field=models.JSONField(null=True),
        ),
        migrations.AddField(
            model_name="case",
            name="pending_decision",
            field=models.CharField(default="", max_length=16),
        ),
        migrations.AddField(
            model_name="case",
            name="signed_causality",
            field=models.JSONField(default=dict),
        ),
        migrations.AddField(
            model_name="clock",
            name="notice",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="clocks",
                to="adverse_events.notice",
            ),
        ),
        migrations.AddField(
            model_name="clock",
            name="site",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trial.site"
            ),
        ),
        migrations.AlterField(
            model_name="clock",
            name="kind",
            field=models.CharField(
                choices=[
                    ("report", "Site's report"),
                    ("completion", "Site's complete report"),
                    ("causality", "Investigator's signature of causality"),
                    ("review", "Medical review"),
                    ("answer", "Site's answer"),
                    ("ruling", "Safety monitor's adjudication"),
                    ("decision", "Committee's decision"),
                    ("action", "Carrying out the decision"),
                    ("amendment", "Protocol amendment"),
                    ("notice", "Notices to the sites"),
                    ("receipt", "Site's submission to its IRB"),
                    ("follow_up", "Site's follow-up"),
                    ("filing", "Sponsor's report"),
                    ("further", "Sponsor's follow-up report"),
                    ("assessment", "Medical monitor's assessment"),
                    ("required", "Required report"),
                ],
                max_length=16,
            ),
        ),
        migrations.AlterField(
            model_name="clock",
            name="subject",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trial.subject"
            ),
        ),
        migrations.AlterField(
            model_name="notice",
            name="case",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="notices",
                to="adverse_events.case",
            ),
        ),
        migrations.CreateModel(
            name="Matter",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("code", models.CharField(max_length=12, unique=True)),
                (
                    "trigger",
                    models.CharField(
                        choices=[
                            ("adverse_effect", "Serious, unexpected and related event"),
                            ("evaluation", "Expedited report of an event"),
                            ("device_problem", "Device problem"),
                            ("unreasonable_risk", "Unreasonable risk"),
                            ("emergency_deviation", "Deviation made in an emergency"),
                            ("no_consent", "Use without consent"),
                            ("irb_withdrawal", "IRB approval withdrawn"),
                            ("calendar", "Periodic report"),
                            ("trial_end", "End of the trial"),
                        ],
                        max_length=20,
                    ),
                ),
                ("key", models.CharField(max_length=150, unique=True)),
                ("description", models.TextField()),
                (
                    "device",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="details.device",
                    ),
                ),
                ("details", models.JSONField(default=dict)),
                ("occurred_at", models.DateTimeField()),
                ("learned_at", models.DateTimeField()),
                ("notice_at", models.DateTimeField()),
                ("is_serious", models.BooleanField(default=True)),
                ("assessment", models.TextField(default="")),
                ("assessed_at", models.DateTimeField(null=True)),
                ("is_unblinded", models.BooleanField(default=False)),
                ("lifted_at", models.DateTimeField(null=True)),
                ("lift_reason", models.TextField(default="")),
                ("cancelled_at", models.DateTimeField(null=True)),
                ("cancel_reason", models.TextField(default="")),
                (
                    "assessed_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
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
                    "case",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="matters",
                        to="adverse_events.case",
                    ),
                ),
                (
                    "origin",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="risks",
                        to="adverse_events.matter",
                    ),
                ),
                (
                    "reported_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.site",
                    ),
                ),
                (
                    "subject",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.subject",
                    ),
                ),
            ],
            options={
                "verbose_name": "reportable matter",
            },
        ),
        migrations.AddField(
            model_name="clock",
            name="matter",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="clocks",
                to="adverse_events.matter",
            ),
        ),
        migrations.CreateModel(
            name="RequiredReport",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                ("label", models.TextField()),
                (
                    "owner",
                    models.CharField(
                        choices=[("investigator", "Site investigator"), ("sponsor", "Sponsor")], max_length=12
                    ),
                ),
                ("source", models.TextField()),
                (
                    "clock",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="report",
                        to="adverse_events.clock",
                    ),
                ),
                (
                    "matter",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="reports",
                        to="adverse_events.matter",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.CreateModel(
            name="Notification",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "party",
                    models.CharField(
                        choices=[
                            ("sponsor", "The sponsor"),
                            ("fda", "FDA"),
                            ("irb", "IRB"),
                            ("investigator", "Investigator"),
                            ("termination", "The part that carries the risk is ended"),
                        ],
                        max_length=12,
                    ),
                ),
                ("told_on", models.DateField(null=True)),
                ("told_at", models.DateTimeField(null=True)),
                ("reference", models.TextField(default="")),
                (
                    "recorded_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.site",
                    ),
                ),
                (
                    "report",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="notifications",
                        to="adverse_events.requiredreport",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.AddField(
            model_name="notice",
            name="matter",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="notices",
                to="adverse_events.matter",
            ),
        ),
        migrations.AddConstraint(
            model_name="requiredreport",
            constraint=models.UniqueConstraint(fields=("matter", "name"), name="report_is_owed_once"),
        ),
        migrations.AddConstraint(
            model_name="notification",
            constraint=models.UniqueConstraint(
                fields=("report", "party", "site"), name="recipient_is_listed_once", nulls_distinct=False
            ),
        ),
        migrations.AddField(model_name="clock", name="is_dropped", field=models.BooleanField(default=False)),
        migrations.AddField(
            model_name="case", name="unblinded_reviewers", field=models.JSONField(default=list)
        ),
        migrations.RunSQL([LET_CASES_CHANGE, LET_CLOCKS_CHANGE]),
        Guard(
            "adverse_events_matter",
            changeable=[
                "description",
                "occurred_at",
                "learned_at",
                "notice_at",
                "is_serious",
                "assessment",
                "assessed_at",
                "assessed_by_id",
                "is_unblinded",
                "lifted_at",
                "lift_reason",
                "cancelled_at",
                "cancelled_by_id",
                "cancel_reason",
            ],
        ),
        Guard("adverse_events_requiredreport", changeable=[]),
        Guard(
            "adverse_events_notification", changeable=["told_on", "told_at", "reference", "recorded_by_id"]
        ),
    ]
