from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    dependencies = [("backups", "0001_initial")]

    operations = [
        migrations.CreateModel(
            name="RestoreTest",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("finished_at", models.DateTimeField()),
                ("file_name", models.TextField(default="")),
                ("problem", models.TextField(default="")),
            ],
            options={"abstract": False},
        ),
        Guard("backups_restoretest", changeable=[]),
    ]
