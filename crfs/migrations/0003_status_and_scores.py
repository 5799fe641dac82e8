import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

# Storing calculated values for the first time raises neither revision, so signatures made before stay valid.
REVISE = """
CREATE OR REPLACE FUNCTION crfs_revise() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    answers record;
BEGIN
    answers := NEW;
    NEW.calculated_revision := OLD.calculated_revision;
    IF OLD.calculated IS NOT NULL AND NEW.calculated IS DISTINCT FROM OLD.calculated THEN
        NEW.calculated_revision := OLD.calculated_revision + 1;
    END IF;
    answers.calculated := OLD.calculated;
    answers.calculated_revision := OLD.calculated_revision;
    IF answers IS DISTINCT FROM OLD THEN
        NEW.revision := OLD.revision + 1;
    END IF;
    RETURN NEW;
END $$
"""
FREEZE = """
CREATE OR REPLACE TRIGGER audit_freeze BEFORE UPDATE ON crfs_record FOR EACH ROW EXECUTE FUNCTION audit_freeze(
    'values', 'findings', 'revision', 'saved_at', 'saved_by_id', 'submitted_at', 'submitted_by_id', 'removed_at',
    'calculated', 'calculated_revision'
)
"""


class Migration(migrations.Migration):
    dependencies = [
        ("crfs", "0002_cleaning"),
        ("trial", "0002_moving"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="attestation",
            name="calculated_revision",
            field=models.PositiveIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="attestation",
            name="calculated_sha256",
            field=models.CharField(default="", max_length=64),
        ),
        migrations.AddField(
            model_name="record",
            name="calculated",
            field=models.JSONField(null=True),
        ),
        migrations.AddField(
            model_name="record",
            name="calculated_revision",
            field=models.PositiveIntegerField(default=0),
        ),
        migrations.CreateModel(
            name="StoredStatus",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("content", models.JSONField()),
                ("rules_digest", models.CharField(max_length=64)),
                ("differing_scores", models.PositiveIntegerField(default=0)),
                (
                    "subject",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trial.subject"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="ExpectedForm",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("visit", models.CharField(max_length=100)),
                ("form", models.CharField(max_length=100)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("expected", "Expected"),
                            ("as_needed", "As Needed"),
                            ("not_due", "Not Due"),
                            ("not_done", "Not Done"),
                            ("draft", "Draft"),
                            ("open_checks", "Open Checks"),
                            ("submitted", "Submitted"),
                        ],
                        max_length=12,
                    ),
                ),
                ("opens", models.DateField(null=True)),
                ("target", models.DateField(null=True)),
                ("closes", models.DateField(null=True)),
                ("submitted_on", models.DateField(null=True)),
                ("note", models.TextField(default="")),
                (
                    "subject",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.subject",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(
                        fields=("subject", "visit", "form"), name="a_form_is_expected_once"
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="MissedVisit",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("visit", models.CharField(max_length=100)),
                ("owner", models.CharField(max_length=10)),
                ("reason", models.TextField()),
                ("marked_at", models.DateTimeField()),
                ("undone_at", models.DateTimeField(null=True)),
                (
                    "marked_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "subject",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="missed_visits",
                        to="trial.subject",
                    ),
                ),
            ],
            options={
                "verbose_name": "visit marked not done",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("undone_at", None)),
                        fields=("subject", "visit", "owner"),
                        name="a_visit_is_missed_once",
                    )
                ],
            },
        ),
        Guard("crfs_missedvisit", changeable=["undone_at"], final_when="OLD.undone_at IS NOT NULL"),
        migrations.RunSQL([REVISE, FREEZE]),
    ]
