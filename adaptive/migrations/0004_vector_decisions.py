import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

# A finished interim stays frozen, except that a decision may move its status on.
ALLOW_DECISIONS = (
    "DROP TRIGGER audit_final ON adaptive_interim",
    """
    CREATE TRIGGER audit_final BEFORE UPDATE ON adaptive_interim FOR EACH ROW
    WHEN (
        OLD.finished_at IS NOT NULL AND NOT (
            (NEW.attempts, NEW.finished_at, NEW.result, NEW.problem)
                IS NOT DISTINCT FROM (OLD.attempts, OLD.finished_at, OLD.result, OLD.problem)
            AND (
                (OLD.status IN ('held', 'unpublished') AND NEW.status = 'published')
                OR (OLD.status = 'held' AND NEW.status = 'declined')
                OR (
                    OLD.status = 'published' AND NEW.status = 'withdrawn'
                    AND NEW.vector_id IS NOT DISTINCT FROM OLD.vector_id
                )
            )
        )
    )
    EXECUTE FUNCTION audit_freeze()
    """,
)


class Migration(migrations.Migration):
    dependencies = [
        ("adaptive", "0003_us_spelling"),
        ("randomization", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.RemoveConstraint(model_name="interim", name="only_a_published_interim_has_a_vector"),
        migrations.AlterField(
            model_name="interim",
            name="status",
            field=models.CharField(
                choices=[
                    ("waiting", "Waiting for the worker"),
                    ("running", "Running"),
                    ("published", "Published"),
                    ("withheld", "Withheld"),
                    ("failed", "Failed"),
                    ("held", "Held"),
                    ("unpublished", "Not published"),
                    ("declined", "Declined"),
                    ("withdrawn", "Withdrawn"),
                    ("outdated", "Out of date"),
                ],
                default="waiting",
                max_length=12,
            ),
        ),
        migrations.AddField(model_name="interim", name="reason", field=models.TextField(default="")),
        migrations.AddField(model_name="interim", name="publishes", field=models.BooleanField(default=True)),
        migrations.AddField(
            model_name="interim", name="request_key", field=models.UUIDField(null=True, unique=True)
        ),
        migrations.AddField(
            model_name="interim",
            name="vector_at_cut",
            field=models.ForeignKey(
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="randomization.allocationvector",
            ),
        ),
        migrations.AddField(model_name="interim", name="forecast_plan", field=models.JSONField(null=True)),
        migrations.AddConstraint(
            model_name="interim",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(("status__in", ["published", "withdrawn"]), ("vector__isnull", False)),
                    models.Q(
                        models.Q(("status__in", ["published", "withdrawn"]), _negated=True), ("vector", None)
                    ),
                    _connector="OR",
                ),
                name="only_a_published_interim_has_a_vector",
            ),
        ),
        migrations.RunSQL(ALLOW_DECISIONS),
        migrations.CreateModel(
            name="VectorDecision",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("hold", "Put vectors on hold"),
                            ("lift", "Lifted the hold"),
                            ("publish", "Published"),
                            ("decline", "Declined"),
                            ("withdraw", "Withdrew"),
                        ],
                        max_length=10,
                    ),
                ),
                ("reason", models.TextField()),
                ("made_at", models.DateTimeField()),
                (
                    "interim",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="decisions",
                        to="adaptive.interim",
                    ),
                ),
                (
                    "restored",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="withdrawal",
                        to="randomization.allocationvector",
                    ),
                ),
                (
                    "made_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
                "constraints": [
                    models.UniqueConstraint(fields=("interim", "kind"), name="a_vector_decision_is_made_once")
                ],
            },
        ),
        Guard("adaptive_vectordecision", changeable=[]),
    ]
