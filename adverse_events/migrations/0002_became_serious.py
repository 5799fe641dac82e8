from django.db import migrations, models

# The trigger lists the columns that may change, so it is made again with the new one among them.
LET_IT_CHANGE = """
CREATE OR REPLACE TRIGGER audit_freeze BEFORE UPDATE ON adverse_events_case
FOR EACH ROW EXECUTE FUNCTION audit_freeze(
    'stage', 'filing', 'moved_at', 'token', 'revision', 'watched', 'first_notice_at', 'follow_up_at',
    'coding', 'briefing', 'reviewer_id', 'first_reviewer_id', 'latest_ruling', 'is_shared', 'decided_on',
    'owes_notices', 'is_unblinded', 'became_serious_at'
)
"""


class Migration(migrations.Migration):
    dependencies = [("adverse_events", "0001_initial")]

    operations = [
        migrations.AddField(
            model_name="case", name="became_serious_at", field=models.DateTimeField(null=True)
        ),
        migrations.RunSQL([LET_IT_CHANGE]),
    ]
