from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("regulatory", "0001_initial")]

    operations = [
        migrations.AddField(
            model_name="delegation",
            name="task",
            field=models.CharField(
                choices=[("randomize", "randomize"), ("consent", "take consent")],
                default="randomize",
                max_length=20,
            ),
        ),
        migrations.AddField(
            model_name="document",
            name="version",
            field=models.DecimalField(decimal_places=3, max_digits=6, null=True),
        ),
        migrations.AddField(
            model_name="document",
            name="needs_reconsent",
            field=models.BooleanField(default=False),
        ),
    ]
