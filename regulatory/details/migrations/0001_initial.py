import django.db.models.deletion
import django.db.models.functions.text
from django.db import migrations, models

from hobit.audit.guards import Guard


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("audit", "0001_initial"),
        ("trial", "0003_unseen_arm"),
    ]

    operations = [
        migrations.CreateModel(
            name="Evaluation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("report_number", models.CharField(editable=False, max_length=40, unique=True)),
                (
                    "returned_on",
                    models.DateField(
                        blank=True,
                        help_text="Leave it blank if the device was not returned.",
                        null=True,
                        verbose_name="date returned to the manufacturer",
                    ),
                ),
                (
                    "summary",
                    models.TextField(
                        max_length=4000, verbose_name="summary of the evaluation, or why there was none"
                    ),
                ),
                (
                    "codes",
                    models.CharField(
                        blank=True,
                        help_text="FDA's codes for the problem, the method, the result and the conclusion.",
                        max_length=200,
                        verbose_name="evaluation codes",
                    ),
                ),
                (
                    "remedial_action",
                    models.CharField(
                        blank=True, help_text="Such as repair or replacement, or None.", max_length=200
                    ),
                ),
                (
                    "correction_number",
                    models.CharField(
                        blank=True,
                        help_text="Leave it blank if no correction or removal was reported to FDA.",
                        max_length=200,
                        verbose_name="correction or removal report number",
                    ),
                ),
                (
                    "narrative",
                    models.TextField(
                        blank=True, max_length=4000, verbose_name="additional narrative and corrected data"
                    ),
                ),
            ],
            options={
                "verbose_name": "device evaluation",
            },
        ),
        migrations.CreateModel(
            name="Facility",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, verbose_name="facility name")),
                ("address", models.CharField(blank=True, max_length=200)),
                ("phone", models.CharField(blank=True, max_length=200)),
                (
                    "site",
                    models.OneToOneField(
                        editable=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="trial.site",
                    ),
                ),
            ],
            options={
                "verbose_name": "facility's details",
            },
        ),
        migrations.CreateModel(
            name="Sponsor",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200)),
                ("address", models.CharField(blank=True, max_length=200)),
                (
                    "contact",
                    models.CharField(blank=True, max_length=200, verbose_name="contact person or office"),
                ),
                ("phone", models.CharField(blank=True, max_length=200)),
                ("email", models.EmailField(blank=True, max_length=254)),
                (
                    "application_number",
                    models.CharField(
                        blank=True,
                        help_text="Write None if the trial has none.",
                        max_length=200,
                        verbose_name="IDE or other application number",
                    ),
                ),
            ],
            options={
                "verbose_name": "sponsor's details",
                "constraints": [
                    models.CheckConstraint(condition=models.Q(("id", 1)), name="there_is_one_sponsor")
                ],
            },
        ),
        migrations.CreateModel(
            name="Device",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "name",
                    models.CharField(
                        help_text="What staff call it, such as Unit 1. Adverse event forms use it, so it cannot be changed.",
                        max_length=60,
                        verbose_name="short name",
                    ),
                ),
                ("brand_name", models.CharField(max_length=200)),
                ("common_name", models.CharField(help_text="What kind of device it is.", max_length=200)),
                (
                    "product_code",
                    models.CharField(
                        blank=True,
                        help_text="FDA's code for this kind of device. Write None if it has none.",
                        max_length=200,
                    ),
                ),
                (
                    "manufacturer_name",
                    models.CharField(blank=True, max_length=200, verbose_name="manufacturer"),
                ),
                (
                    "manufacturer_address",
                    models.CharField(blank=True, max_length=200, verbose_name="manufacturer's address"),
                ),
                (
                    "model_number",
                    models.CharField(blank=True, help_text="Write None if it has none.", max_length=200),
                ),
                (
                    "catalog_number",
                    models.CharField(blank=True, help_text="Write None if it has none.", max_length=200),
                ),
                (
                    "serial_number",
                    models.CharField(blank=True, max_length=200, verbose_name="serial or lot number"),
                ),
                (
                    "udi",
                    models.CharField(
                        blank=True,
                        help_text="Write None if it has none.",
                        max_length=200,
                        verbose_name="unique device identifier (UDI)",
                    ),
                ),
                (
                    "manufactured",
                    models.CharField(
                        blank=True,
                        help_text="As on its label.",
                        max_length=200,
                        verbose_name="date of manufacture",
                    ),
                ),
                (
                    "expires",
                    models.CharField(
                        blank=True,
                        help_text="As on its label. Write None if it has none.",
                        max_length=200,
                        verbose_name="expiration date",
                    ),
                ),
                ("is_implanted", models.BooleanField(default=False, verbose_name="it is implanted")),
                (
                    "is_single_use",
                    models.BooleanField(default=False, verbose_name="it is labeled for single use"),
                ),
                (
                    "reprocessor",
                    models.CharField(
                        blank=True,
                        help_text="Only for a single-use device that was reprocessed for reuse.",
                        max_length=200,
                        verbose_name="reprocessor's name and address",
                    ),
                ),
                ("recorded_at", models.DateTimeField(editable=False)),
                ("retired_on", models.DateField(editable=False, null=True)),
                (
                    "site",
                    models.ForeignKey(
                        editable=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="devices",
                        to="trial.site",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
                "constraints": [
                    models.UniqueConstraint(
                        models.F("site"),
                        django.db.models.functions.text.Lower("name"),
                        name="device_names_differ_at_a_site",
                    )
                ],
            },
        ),
        Guard("details_sponsor"),
        Guard("details_facility", changeable=["name", "address", "phone"]),
        Guard(
            "details_device",
            changeable=[
                "brand_name",
                "common_name",
                "product_code",
                "manufacturer_name",
                "manufacturer_address",
                "model_number",
                "catalog_number",
                "serial_number",
                "udi",
                "manufactured",
                "expires",
                "is_implanted",
                "is_single_use",
                "reprocessor",
                "retired_on",
            ],
        ),
        Guard(
            "details_evaluation",
            changeable=[
                "returned_on",
                "summary",
                "codes",
                "remedial_action",
                "correction_number",
                "narrative",
            ],
        ),
    ]
