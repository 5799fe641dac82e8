"""The tables of what an individual safety report says about the sponsor, a site and a device."""

from django.db import models
from django.db.models import Q
from django.db.models.functions import Lower
from django.utils.text import capfirst

from hobit.audit.models import Audited
from hobit.trial.models import Site

MAX_LINE_LENGTH = 200
MAX_TEXT_LENGTH = 4000
OR_NONE = "Write None if it has none."


class Details(Audited):
    """A row of answers that people type on one page, and may correct later."""

    class Meta:
        abstract = True

    @classmethod
    def typed_fields(cls) -> list[str]:
        """Return the names of the fields that people fill in."""
        return [field.name for field in cls._meta.fields if field.editable and not field.primary_key]

    @classmethod
    def label_of(cls, name: str) -> str:
        labels = {field.name: str(field.verbose_name) for field in cls._meta.fields}
        return str(capfirst(labels[name]))

    def answers(self) -> list[tuple[str, str]]:
        """Return the label and the text of each line that a report needs. A blank one is still missing."""
        return [(self.label_of(name), getattr(self, name)) for name in self.needed_fields()]

    def needed_fields(self) -> list[str]:
        return self.typed_fields()

    @property
    def blanks(self) -> list[str]:
        """The labels of the lines that are still missing."""
        return [label for label, text in self.answers() if not text]


class Sponsor(Details):
    """The trial's one sponsor."""

    name = models.CharField(max_length=MAX_LINE_LENGTH)
    address = models.CharField(max_length=MAX_LINE_LENGTH, blank=True)
    contact = models.CharField("contact person or office", max_length=MAX_LINE_LENGTH, blank=True)
    phone = models.CharField(max_length=MAX_LINE_LENGTH, blank=True)
    email = models.EmailField(blank=True)
    application_number = models.CharField(
        "IDE or other application number",
        max_length=MAX_LINE_LENGTH,
        blank=True,
        help_text="Write None if the trial has none.",
    )

    class Meta:
        verbose_name = "sponsor's details"
        constraints = [models.CheckConstraint(condition=Q(id=1), name="there_is_one_sponsor")]


class Facility(Details):
    """The hospital or clinic that a site is."""

    has_frozen_columns = True

    site = models.OneToOneField(Site, models.PROTECT, related_name="+", editable=False)
    name = models.CharField("facility name", max_length=MAX_LINE_LENGTH)
    address = models.CharField(max_length=MAX_LINE_LENGTH, blank=True)
    phone = models.CharField(max_length=MAX_LINE_LENGTH, blank=True)

    class Meta:
        verbose_name = "facility's details"


class Device(Details):
    """One study device at a site, or one lot of single-use devices."""

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="devices", editable=False)
    # Adverse event forms hold this name as text, which is why it is frozen.
    name = models.CharField(
        "short name",
        max_length=60,
        help_text="What staff call it, such as Unit 1. Adverse event forms use it, so it cannot be changed.",
    )
    brand_name = models.CharField(max_length=MAX_LINE_LENGTH)
    common_name = models.CharField(max_length=MAX_LINE_LENGTH, help_text="What kind of device it is.")
    product_code = models.CharField(
        max_length=MAX_LINE_LENGTH, blank=True, help_text=f"FDA's code for this kind of device. {OR_NONE}"
    )
    manufacturer_name = models.CharField("manufacturer", max_length=MAX_LINE_LENGTH, blank=True)
    manufacturer_address = models.CharField("manufacturer's address", max_length=MAX_LINE_LENGTH, blank=True)
    model_number = models.CharField(max_length=MAX_LINE_LENGTH, blank=True, help_text=OR_NONE)
    catalog_number = models.CharField(max_length=MAX_LINE_LENGTH, blank=True, help_text=OR_NONE)
    serial_number = models.CharField("serial or lot number", max_length=MAX_LINE_LENGTH, blank=True)
    udi = models.CharField(
        "unique device identifier (UDI)", max_length=MAX_LINE_LENGTH, blank=True, help_text=OR_NONE
    )
    # These two are text, because a label may give only a month or a year, or no date.
    manufactured = models.CharField(
        "date of manufacture", max_length=MAX_LINE_LENGTH, blank=True, help_text="As on its label."
    )
    expires = models.CharField(
        "expiration date", max_length=MAX_LINE_LENGTH, blank=True, help_text=f"As on its label. {OR_NONE}"
    )
    is_implanted = models.BooleanField("it is implanted", default=False)
    is_single_use = models.BooleanField("it is labeled for single use", default=False)
    reprocessor = models.CharField(
        "reprocessor's name and address",
        max_length=MAX_LINE_LENGTH,
        blank=True,
        help_text="Only for a single-use device that was reprocessed for reuse.",
    )
    recorded_at = models.DateTimeField(editable=False)
    retired_on = models.DateField(null=True, editable=False)

    class Meta:
        ordering = ["pk"]
        constraints = [models.UniqueConstraint("site", Lower("name"), name="device_names_differ_at_a_site")]

    def __str__(self) -> str:
        return self.name

    def needed_fields(self) -> list[str]:
        not_on_label = ("name", "is_implanted", "is_single_use", "reprocessor")
        return [name for name in self.typed_fields() if name not in not_on_label]


class Evaluation(Details):
    """What the sponsor or the manufacturer found out about the device of one report, and did about it."""

    has_frozen_columns = True

    # The code of a safety case or of a device problem. Both belong to packages above this one.
    report_number = models.CharField(max_length=40, unique=True, editable=False)
    returned_on = models.DateField(
        "date returned to the manufacturer",
        null=True,
        blank=True,
        help_text="Leave it blank if the device was not returned.",
    )
    summary = models.TextField("summary of the evaluation, or why there was none", max_length=MAX_TEXT_LENGTH)
    codes = models.CharField(
        "evaluation codes",
        max_length=MAX_LINE_LENGTH,
        blank=True,
        help_text="FDA's codes for the problem, the method, the result and the conclusion.",
    )
    remedial_action = models.CharField(
        max_length=MAX_LINE_LENGTH, blank=True, help_text="Such as repair or replacement, or None."
    )
    correction_number = models.CharField(
        "correction or removal report number",
        max_length=MAX_LINE_LENGTH,
        blank=True,
        help_text="Leave it blank if no correction or removal was reported to FDA.",
    )
    narrative = models.TextField(
        "additional narrative and corrected data", max_length=MAX_TEXT_LENGTH, blank=True
    )

    class Meta:
        verbose_name = "device evaluation"
