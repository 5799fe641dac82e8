import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

from hobit.audit.guards import Guard

# An upgrade never amends a trial that exists already. A new trial gets no row, and so has both rules.
LEAVE_RULES_OFF = """
    INSERT INTO regulatory_ruleswitch (rule, is_on, changed_at)
    SELECT rule, false, now() FROM trial_trial, unnest(ARRAY['irb_approval', 'delegation']) AS rule
"""


class Migration(migrations.Migration):
    dependencies = [
        ("regulatory", "0002_consent"),
        ("trial", "0003_unseen_arm"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="RuleSwitch",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "rule",
                    models.CharField(
                        choices=[
                            ("irb_approval", "Randomizing needs current IRB approval"),
                            (
                                "delegation",
                                "Consent, outcome interviews and signing need delegation and training",
                            ),
                        ],
                        max_length=20,
                    ),
                ),
                ("is_on", models.BooleanField()),
                ("changed_at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.AlterField(
            model_name="delegation",
            name="task",
            field=models.CharField(
                choices=[
                    ("randomize", "randomize"),
                    ("consent", "take consent"),
                    ("interview", "hold outcome interviews"),
                    ("sign", "sign"),
                ],
                default="randomize",
                max_length=20,
            ),
        ),
        migrations.CreateModel(
            name="IrbWithdrawal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("learned_at", models.DateTimeField()),
                ("reason", models.TextField()),
                ("recorded_at", models.DateTimeField()),
                ("cancelled_at", models.DateTimeField(null=True)),
                (
                    "last_approval",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="regulatory.document",
                    ),
                ),
                (
                    "recorded_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to="trial.site"
                    ),
                ),
            ],
            options={
                "verbose_name": "IRB withdrawal",
            },
        ),
        Guard("regulatory_ruleswitch", changeable=[]),
        Guard(
            "regulatory_irbwithdrawal", changeable=["cancelled_at"], final_when="OLD.cancelled_at IS NOT NULL"
        ),
        migrations.RunSQL(LEAVE_RULES_OFF),
    ]
