"""The lines of an individual safety report, and the list of those that are missing."""

from dataclasses import dataclass

# The lines of each part of a report, by the part's name in the template.
Parts = dict[str, list["Item"]]


@dataclass(frozen=True)
class Item:
    """One line of a report. It is missing if it has no text."""

    label: str
    text: str
    # Who can supply it, and where, as the start of a sentence that goes on to list labels.
    remedy: str = ""


def missing_from(parts: Parts) -> list[str]:
    """Return one sentence for each remedy, with the labels of the missing items that it would supply."""
    labels_by_remedy: dict[str, list[str]] = {}
    for items in parts.values():
        for item in items:
            if item.text:
                continue
            labels = labels_by_remedy.setdefault(item.remedy, [])
            label = item.label.removesuffix("?")
            if label not in labels:
                labels.append(label)
    return [f"{remedy}: {'; '.join(labels)}." for remedy, labels in labels_by_remedy.items()]


def yes_or_no(answer: bool | None) -> str:
    """Return the answer in words, or no text if there is none."""
    if answer is None:
        return ""
    return "Yes" if answer else "No"
