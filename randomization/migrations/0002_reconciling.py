import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

RECONCILED_ONLY = """
CREATE FUNCTION reconciled_only() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    patient bigint := coalesce(to_jsonb(OLD) ->> 'subject_id', to_jsonb(OLD) ->> 'superseded_for_id', OLD.id::text);
BEGIN
    IF NOT EXISTS (
        SELECT FROM randomization_reconciliation AS made
        JOIN randomization_assignment AS settled ON settled.id IN (made.standing_id, made.superseded_id)
        WHERE made.transaction_id = txid_current() AND coalesce(settled.subject_id, settled.superseded_for_id) = patient
    ) THEN
        RAISE EXCEPTION 'This row of % is frozen.', TG_TABLE_NAME USING ERRCODE = 'restrict_violation';
    END IF;
    RETURN NEW;
END $$
"""
ON_ASSIGNMENT = "BEFORE UPDATE ON randomization_assignment FOR EACH ROW"
# An assignment keeps its patient and its arm. It is shown once, and only a reconciliation sets it aside.
TRIGGERS = (
    f"CREATE OR REPLACE TRIGGER audit_freeze {ON_ASSIGNMENT} EXECUTE FUNCTION audit_freeze('subject_id', 'superseded_for_id', 'shown_at')",
    f"CREATE TRIGGER audit_shown {ON_ASSIGNMENT} WHEN (OLD.shown_at IS NOT NULL) EXECUTE FUNCTION audit_freeze('subject_id', 'superseded_for_id')",
    f"CREATE TRIGGER audit_patient {ON_ASSIGNMENT} WHEN (coalesce(OLD.subject_id, OLD.superseded_for_id) IS DISTINCT FROM coalesce(NEW.subject_id, NEW.superseded_for_id)) EXECUTE FUNCTION audit_freeze()",
    f"CREATE TRIGGER audit_reconciled {ON_ASSIGNMENT} WHEN (OLD.subject_id IS DISTINCT FROM NEW.subject_id) EXECUTE FUNCTION reconciled_only()",
    "CREATE TRIGGER audit_reconciled BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (OLD.enrolled_at IS NOT NULL AND OLD.enrolled_at IS DISTINCT FROM NEW.enrolled_at) EXECUTE FUNCTION reconciled_only()",
)


class Migration(migrations.Migration):
    dependencies = [
        ("randomization", "0001_initial"),
        ("trial", "0003_unseen_arm"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Reconciliation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("evidence", models.TextField()),
                ("is_provisional", models.BooleanField()),
                ("last_sequence", models.PositiveIntegerField()),
                ("made_at", models.DateTimeField()),
                ("transaction_id", models.BigIntegerField(db_default=models.Func(function="txid_current"))),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="RestoreHold",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("restored_at", models.DateTimeField()),
                ("data_until", models.DateTimeField()),
                ("lifted_at", models.DateTimeField(null=True)),
                ("findings", models.TextField(default="")),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.AddField(
            model_name="assignment",
            name="shown_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.AddField(
            model_name="assignment",
            name="superseded_for",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="trial.subject",
            ),
        ),
        migrations.AddField(
            model_name="assignment",
            name="was_lost",
            field=models.BooleanField(default=False),
        ),
        migrations.AlterField(
            model_name="assignment",
            name="subject",
            field=models.OneToOneField(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="assignment",
                to="trial.subject",
            ),
        ),
        migrations.AddConstraint(
            model_name="assignment",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("subject__isnull", True), ("superseded_for__isnull", True), _connector="XOR"
                ),
                name="assignment_stands_or_is_superseded",
            ),
        ),
        migrations.AddField(
            model_name="reconciliation",
            name="made_by",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT, related_name="+", to=settings.AUTH_USER_MODEL
            ),
        ),
        migrations.AddField(
            model_name="reconciliation",
            name="standing",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="upheld_by",
                to="randomization.assignment",
            ),
        ),
        migrations.AddField(
            model_name="reconciliation",
            name="superseded",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="superseded_by",
                to="randomization.assignment",
            ),
        ),
        migrations.AddField(
            model_name="restorehold",
            name="lifted_by",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        Guard("randomization_reconciliation", changeable=[]),
        Guard(
            "randomization_restorehold",
            changeable=["lifted_at", "lifted_by_id", "findings"],
            final_when="OLD.lifted_at IS NOT NULL",
        ),
        migrations.RunSQL([RECONCILED_ONLY]),
        migrations.RunSQL(TRIGGERS),
    ]
