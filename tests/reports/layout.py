"""Finds text that lies outside its drawing or its page, texts that overlap, and stranded headings."""

import re
from itertools import combinations, pairwise

from weasyprint.formatting_structure import boxes

from hobit.documents import pdf, typesetting
from hobit.documents.lettering import width_of

SLACK = 1


def typeset(document, cut_at):
    return typesetting.lay_out(pdf._html("reports/report_pdf.html", {"document": document, "cut_at": cut_at}))


def extent(label):
    """The left, top, right and bottom of a label's capitals."""
    length = width_of(label.text, label.font)
    height = 0.72 * label.font.size
    if label.is_upright:
        return label.x - height, label.y - length, label.x, label.y
    return label.x, label.y - height, label.x + length, label.y


def misplaced(drawing):
    """The texts that leave the drawing, or run into another."""
    extents = [(label.text, *extent(label)) for label in drawing.labels if label.text.strip()]
    found = [
        text
        for text, left, top, right, bottom in extents
        if max(-left, -top, right - drawing.width, bottom - drawing.height) > SLACK
    ]
    for one, other in combinations(extents, 2):
        text, left, top, right, bottom = one
        other_text, other_left, other_top, other_right, other_bottom = other
        if left < other_right and other_left < right and top < other_bottom and other_top < bottom:
            found.append(f"{text} / {other_text}")
    return found


def clipped(rendered):
    found = []

    def walk(box, left, right, bottom):
        if isinstance(box, boxes.TableCellBox):
            left = max(left, box.border_box_x())
            right = min(right, box.border_box_x() + box.border_width())
        if isinstance(box, boxes.TextBox | boxes.ReplacedBox):
            overshoot = max(
                left - box.position_x,
                box.position_x + box.width - right,
                box.position_y + box.height - bottom,
            )
            if overshoot > SLACK and getattr(box, "text", "picture").strip():
                found.append(getattr(box, "text", "picture"))
        if isinstance(box, boxes.ReplacedBox):
            found.extend(misplaced(box.replacement.drawing))
        for child in getattr(box, "children", ()):
            walk(child, left, right, bottom)

    for page in rendered.pages:
        sheet = page._page_box
        walk(
            sheet.children[0],
            sheet.content_box_x(),
            sheet.content_box_x() + sheet.width,
            sheet.content_box_y() + sheet.height,
        )
    return found


def stranded(rendered):
    """What ends a page although it only leads into the next: a heading with its lead, a legend, a table's head."""
    pages = [
        [
            box.element
            for box in page._page_box.children[0].descendants()
            if isinstance(box, boxes.BlockBox | boxes.TableRowGroupBox)
            and box.element_tag in ("h2", "h3", "p", "figure", "div", "thead", "tbody")
        ]
        for page in rendered.pages
    ]
    found = []
    for (*before, last), (first, *_) in pairwise(filter(None, pages)):
        if (
            last.tag in ("h2", "h3", "thead")
            or "follows" in last.get("class", "")
            or (before and (before[-1].tag, last.tag, first.tag) == ("h2", "p", "figure"))
        ):
            found.append(next(last.itertext(), last.tag))
    return found


def without_front_matter(text):
    """A report's text without the synopsis, rules and definitions, which name the arms but give no letters."""
    rest, count = re.subn(r"Synopsis Table \d.*?always counts as a serious event\.", "", text)
    assert count == 1
    return rest
