"""The tables of the loaded coding dictionaries, MedDRA and CTCAE."""

from django.contrib.postgres.indexes import GinIndex
from django.contrib.postgres.search import SearchVectorField
from django.db import models

from hobit.audit.models import Audited


class Release(Audited):
    """One version of a dictionary. Its audit entry, with the hash, stands for all of its terms."""

    has_frozen_columns = True

    class Dictionary(models.TextChoices):
        MEDDRA = "MedDRA", "MedDRA"
        CTCAE = "CTCAE", "CTCAE"

    dictionary = models.TextField(choices=Dictionary)
    version = models.TextField()
    sha256 = models.TextField()
    term_count = models.PositiveIntegerField()
    loaded_at = models.DateTimeField()

    class Meta:
        verbose_name = "dictionary release"
        constraints = [
            models.UniqueConstraint(fields=["dictionary", "version"], name="one_release_per_version"),
            models.CheckConstraint(
                condition=models.Q(version__regex=r"^[0-9]+\.[0-9]+$"), name="release_version_is_a_number"
            ),
        ]

    @property
    def number(self) -> tuple[int, ...]:
        """The version as numbers, so that 10.0 sorts after 9.1."""
        return tuple(int(part) for part in self.version.split("."))


class Term(models.Model):
    """A current lowest-level term. Not audited row by row, but triggers refuse to change or delete it."""

    is_append_only = True

    release = models.ForeignKey(Release, models.PROTECT, related_name="terms", db_index=False)
    code = models.TextField()
    name = models.TextField()
    preferred_code = models.TextField()
    preferred_name = models.TextField()
    organ_class = models.TextField()
    # The name without case or accents, for searching. PostgreSQL would need an extension to drop accents,
    # so Python does it. The collation "C" sorts as Python does.
    plain_name = models.TextField(db_collation="C")
    words = SearchVectorField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["release", "code"], name="one_term_per_code")]
        indexes = [GinIndex(fields=["words"], name="term_by_word", fastupdate=False)]
