import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

PROTECT = django.db.models.deletion.PROTECT
SIDES = [
    ("board", "the safety board"),
    ("sponsor", "the sponsor"),
    ("statistician", "the unblinded statistician"),
]
STATES = [("open", "Open"), ("suspended", "Suspended"), ("dropped", "Dropped")]
OUTCOMES = [
    ("pending", "Awaits a second signature"),
    ("signed", "Took effect"),
    ("declined", "Declined"),
    ("withdrawn", "Withdrawn"),
]


class Migration(migrations.Migration):
    dependencies = [
        ("randomization", "0003_draw_deadline"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            model_name="allocationvector", name="left_out", field=models.JSONField(default=list)
        ),
        migrations.CreateModel(
            name="ArmOrder",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("request_key", models.UUIDField(unique=True)),
                ("arm", models.PositiveSmallIntegerField()),
                ("state", models.CharField(choices=STATES, max_length=9)),
                ("lets_finish", models.BooleanField()),
                ("grounds", models.TextField()),
                ("proposed_at", models.DateTimeField()),
                (
                    "proposed_by",
                    models.ForeignKey(on_delete=PROTECT, related_name="+", to=settings.AUTH_USER_MODEL),
                ),
                ("proposer_side", models.CharField(choices=SIDES, max_length=12)),
                ("outcome", models.CharField(choices=OUTCOMES, default="pending", max_length=9)),
                ("decided_at", models.DateTimeField(null=True)),
                (
                    "decided_by",
                    models.ForeignKey(
                        null=True, on_delete=PROTECT, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
                ("decider_side", models.CharField(choices=SIDES, default="", max_length=12)),
                ("decision_grounds", models.TextField(default="")),
                ("last_sequence", models.PositiveIntegerField(null=True)),
            ],
            options={
                "constraints": [
                    models.CheckConstraint(condition=models.Q(arm__gte=2), name="control_is_never_closed"),
                    models.CheckConstraint(
                        condition=~models.Q(outcome="signed")
                        | (
                            models.Q(decided_by__isnull=False) & ~models.Q(decided_by=models.F("proposed_by"))
                        ),
                        name="order_is_signed_by_two",
                    ),
                    models.UniqueConstraint(
                        fields=["arm"],
                        condition=models.Q(outcome="pending"),
                        name="one_pending_order_for_an_arm",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="EnvelopeReplacement",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "order",
                    models.ForeignKey(
                        on_delete=PROTECT, related_name="replacements", to="randomization.armorder"
                    ),
                ),
                ("site", models.ForeignKey(on_delete=PROTECT, related_name="+", to="trial.site")),
                ("batch", models.UUIDField(unique=True)),
                ("due_at", models.DateTimeField()),
                ("sent_at", models.DateTimeField(null=True)),
                (
                    "sent_by",
                    models.ForeignKey(
                        null=True, on_delete=PROTECT, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
            ],
            options={"abstract": False},
        ),
        Guard(
            "randomization_armorder",
            changeable=[
                "outcome",
                "decided_at",
                "decided_by_id",
                "decider_side",
                "decision_grounds",
                "last_sequence",
            ],
            final_when="OLD.decided_at IS NOT NULL",
        ),
        Guard(
            "randomization_envelopereplacement",
            changeable=["sent_at", "sent_by_id"],
            final_when="OLD.sent_at IS NOT NULL",
        ),
    ]
