"""Names a record in a message or a list."""


def form_and_visit_title(form_title: str, visit_label: str) -> str:
    """Join the two, unless the visit is named after its form."""
    if form_title == visit_label:
        return form_title
    return f"{form_title}, {visit_label}"
