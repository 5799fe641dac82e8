from django.db import migrations, models

# The time of enrolment has a trigger of its own, which lets only a reconciliation change it.
ENROLMENT = "'enrolled_at', 'is_arm_unseen'"
MOVING = "'site_id', 'moved_from_number', 'moved_from_zone'"
FREEZES = {
    "audit_freeze": ("OLD.enrolled_at IS NULL", ENROLMENT),
    "audit_final": ("OLD.enrolled_at IS NOT NULL", f"{ENROLMENT}, {MOVING}"),
    "audit_moved": ("OLD.moved_from_number IS NOT NULL", f"{ENROLMENT}, 'site_id'"),
    "audit_unmoved": ("NEW.moved_from_number IS NULL", ENROLMENT),
}
FREEZE = tuple(
    f"CREATE OR REPLACE TRIGGER {name} BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN ({when}) EXECUTE FUNCTION audit_freeze({changeable})"
    for name, (when, changeable) in FREEZES.items()
)
SEEN_FOR_GOOD = "CREATE TRIGGER audit_seen BEFORE UPDATE ON trial_subject FOR EACH ROW WHEN (OLD.enrolled_at IS NOT NULL AND NOT OLD.is_arm_unseen AND NEW.is_arm_unseen) EXECUTE FUNCTION audit_freeze()"


class Migration(migrations.Migration):
    dependencies = [
        ("trial", "0002_moving"),
    ]

    operations = [
        migrations.AddField(
            model_name="subject",
            name="is_arm_unseen",
            field=models.BooleanField(default=False),
        ),
        migrations.RunSQL((*FREEZE, SEEN_FOR_GOOD)),
    ]
