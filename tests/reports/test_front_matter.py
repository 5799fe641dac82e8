"""The synopsis, stopping rules and definitions. The expected numbers are those of each study's folder."""

import json
import zlib
from dataclasses import replace

from hobit.audit.actions import WORKER
from reports.cut import Cut
from reports.documents.document import Document, render_document
from reports.documents.sections.front_matter import front_matter
from reports.selectors.data_cut import take_cut
from tests.helpers import pdf_pages
from tests.studies.conftest import boost3  # noqa: F401


def pages_of(cut):
    document = Document("Title", "OPEN", "", front_matter(cut))
    return pdf_pages(render_document(document, cut.at, lambda step: None))


def absent(phrases, pages):
    return [phrase for phrase in phrases if phrase not in " ".join(pages)]


def test_the_front_matter_gives_the_study_and_its_rules_in_two_pages(cut):
    pages = pages_of(cut)

    expected = [
        "A randomized trial with 8 arms. The first 53 subjects fill fixed quotas. After them, control's share is 20%.",
        "Every 13 weeks",
        "Population Age 16 to 65;",
        "Month 6",
        "up to 5, a GOS-E of 3 or more; otherwise, 5 or more",
        "At most 200 subjects, at a planned 1.6 a week.",
        "Control Standard care, with no study oxygen 1.5 ATA Hyperbaric",
        "Futility At an interim with 53 or more subjects, P(better) is 0.5 or less.",
        "Early success At an interim with 100 or more subjects, P(better) is 0.935 or more.",
        "P(better) is 0.9 or more and P(phase III) is 0.5 or more.",
        "No interval is adjusted for multiplicity",
        "Newcombe",
        "ICP Intracranial pressure.",
    ]
    assert absent(expected, pages) == []
    assert len(pages) == 2


def test_the_front_matter_depends_on_no_arm_or_letter(cut):
    assert cut.arms and cut.assigned
    assert front_matter(cut) == front_matter(cut.pooled())


def test_a_cut_stored_without_a_synopsis_says_so_and_still_has_its_rules(cut):
    stored = json.loads(zlib.decompress(cut.packed()))
    del stored["synopsis"]
    del stored["reporting"]["terms"]

    pages = pages_of(Cut.unpacked(zlib.compress(json.dumps(stored).encode())))

    assert absent(["not in this data cut", "At most 200 subjects", "0.935 or more"], pages) == []


def test_a_synopsis_is_stored_with_its_cut(cut):
    assert cut.synopsis is not None
    assert Cut.unpacked(replace(cut, forms=[]).packed()).synopsis == cut.synopsis


def test_a_study_with_no_design_says_that_it_has_no_stopping_rules(boost3):  # noqa: F811
    pages = pages_of(take_cut(WORKER))

    expected = [
        "A randomized trial with 2 arms. Control's share of the subjects is 50%.",
        "below 0.21, a GOS-E of 7 or more",
        "At most 1,094 subjects",
        "no statistical stopping rules",
    ]
    assert absent(expected, pages) == []
    assert "Bayesian" not in " ".join(pages)
