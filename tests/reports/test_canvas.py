"""The figures' own way to SVG is a shortcut, and must give what matplotlib's gives."""

import base64
import io

import pytest
from matplotlib import rc_context

from reports.documents.figures import general
from reports.documents.figures.canvas import STYLE


@pytest.mark.parametrize(
    ("draw", "arguments"),
    [
        (general.bars, (["Site 1", "Site 2"], [3, 12], "Subjects")),
        # The same texts again, in another size and weight.
        (general.stacked, (["Site 1", "Site 2"], {"Subjects": [3, 12], "Site 1": [1, 2]})),
        (general.histograms, ({"Site 1": [1, 2, 2, 5]}, "Subjects")),
    ],
)
def test_a_figure_is_the_same_file_as_savefig_writes(draw, arguments):
    saved = io.BytesIO()
    with rc_context(STYLE):
        draw.__wrapped__(*arguments).savefig(saved, format="svg", metadata={"Date": None})

    _, encoded = draw(*arguments).split(",")

    assert base64.b64decode(encoded) == saved.getvalue()
