"""Finds text that WeasyPrint has laid outside its table cell or its page, and stranded headings."""

from itertools import pairwise

from weasyprint.formatting_structure import boxes

from hobit.documents import pdf, typesetting

SLACK_PIXELS = 1


def typeset(document, cut_at):
    html = pdf._html("reports/report_pdf.html", {"document": document, "cut_at": cut_at})
    return typesetting.load_weasyprint().HTML(string=html).render(stylesheets=[typesetting._stylesheet()])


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
            if overshoot > SLACK_PIXELS and getattr(box, "text", "picture").strip():
                found.append(getattr(box, "text", "picture"))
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
    """What ends a page although it only leads into the next: a heading with its lead, a legend, a head of rows."""
    pages = [
        [
            box.element
            for box in page._page_box.children[0].descendants()
            if isinstance(box, boxes.BlockBox | boxes.TableRowBox)
            and box.element_tag in ("h2", "h3", "p", "figure", "tr")
        ]
        for page in rendered.pages
    ]
    found = []
    for (*before, last), following in pairwise(filter(None, pages)):
        style = last.get("class", "")
        first = next(element for element in following if element.find("th") is None)
        if (
            last.tag in ("h2", "h3")
            or last.find("th") is not None
            or "follows" in style
            or (style, first.get("class")) == ("group", "inner")
            or (before and (before[-1].tag, last.tag, first.tag) == ("h2", "p", "figure"))
        ):
            found.append(next(last.itertext()))
    return found
