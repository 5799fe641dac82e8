"""Reads a PDF page's text, and the size at which each piece of it is really printed."""

import math

# Points. Pango rounds a size down by a few ten-thousandths.
SMALLEST_TYPE = 7.99


def text_and_sizes(page):
    """The sizes are in points, after every scaling."""
    sizes = set()
    font_size = 0

    def visit(operator, operands, page_matrix, text_matrix):
        nonlocal font_size
        if operator == b"Tf":
            font_size = float(operands[1])
        elif operator in (b"Tj", b"TJ"):
            a, b, c, d, _, _ = page_matrix
            _, _, x, y, _, _ = text_matrix
            sizes.add(round(font_size * math.hypot(x * a + y * c, x * b + y * d), 3))

    return page.extract_text(visitor_operand_before=visit), sizes
