from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    initial = True

    dependencies = [("audit", "0002_chain")]

    operations = [
        migrations.CreateModel(
            name="Backup",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("taken_at", models.DateTimeField()),
                ("nightly", models.BooleanField()),
                ("file_name", models.TextField(default="")),
                ("size", models.PositiveBigIntegerField(default=0)),
                ("sha256", models.CharField(default="", max_length=64)),
                ("problem", models.TextField(default="")),
            ],
            options={"abstract": False},
        ),
        Guard("backups_backup", changeable=[]),
    ]
