from django.db import migrations, models

MOVING = "'site_id', 'moved_from_number', 'moved_from_zone'"
# A randomized subject's site can change from now on. Where they came from is written once.
FREEZE = (
    "DROP TRIGGER audit_freeze ON trial_subject",
    "DROP TRIGGER audit_final ON trial_subject",
    "CREATE TRIGGER audit_freeze BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (OLD.enrolled_at IS NULL) EXECUTE FUNCTION audit_freeze('enrolled_at')",
    f"CREATE TRIGGER audit_final BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (OLD.enrolled_at IS NOT NULL) EXECUTE FUNCTION audit_freeze({MOVING})",
    "CREATE TRIGGER audit_moved BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (OLD.moved_from_number IS NOT NULL) EXECUTE FUNCTION audit_freeze('site_id')",
    "CREATE TRIGGER audit_unmoved BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (NEW.moved_from_number IS NULL) EXECUTE FUNCTION audit_freeze('enrolled_at')",
)


class Migration(migrations.Migration):
    dependencies = [
        ("trial", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="subject",
            name="moved_from_number",
            field=models.PositiveSmallIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="subject",
            name="moved_from_zone",
            field=models.CharField(default="", max_length=64),
        ),
        migrations.RunSQL(FREEZE),
    ]
