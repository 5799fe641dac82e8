"""A list of choices, as in `1, Yes | 0, No`."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

from crfs.expressions.values import as_number
from exchange.dictionaries.plain_text import plain_text
from exchange.dictionaries.reading import Entry

_CODE = re.compile(r"[_.-]*[A-Za-z0-9][A-Za-z0-9_.-]*")


@dataclass(frozen=True)
class Choices:
    # Our code by REDCap's code. They differ only where REDCap's had to be repaired.
    codes: dict[str, str] = field(default_factory=dict)
    # By our code.
    labels: dict[str, str] = field(default_factory=dict)

    def find(self, written: str) -> str | None:
        """Returns our code for one that logic names. Logic may write the code 1 as 1.0 or '01'."""
        if written in self.codes:
            return self.codes[written]
        number = as_number(written)
        if number is None:
            return None
        return self._by_number.get(number)

    def find_box(self, written: str) -> str | None:
        """Returns our code for a checkbox, which logic may also name as REDCap's exports do."""
        return self.codes.get(written) or self._by_export.get(_exported(written))

    @cached_property
    def _by_number(self) -> dict[Decimal | None, str]:
        return {as_number(original): code for original, code in self.codes.items()}

    @cached_property
    def _by_export(self) -> dict[str, str]:
        return {_exported(original): code for original, code in self.codes.items()}


def fixed_choices(one: str, zero: str) -> Choices:
    return Choices({"1": "1", "0": "0"}, {"1": one, "0": zero})


def read_choices(entry: Entry, fields: Container[str]) -> Choices:
    """Reads a field's choices, and notes each repair. `fields` holds the dictionary's field names."""
    source = entry["choices"]
    separator = r"\|" if "|" in source else r"\n|\\n"
    items = [item.strip() for item in re.split(separator, source) if item.strip()]
    original_codes = {item.partition(",")[0].strip() for item in items}
    choices = Choices()
    for position, item in enumerate(items, start=1):
        before_comma, _, after_comma = item.partition(",")
        original = before_comma.strip()
        label = plain_text(entry, after_comma.strip(), f"Choice {original}", fields)
        if not label and not original:
            entry.note(f"Choice {item}", "Left out: it has neither a code nor a label.")
            continue
        if not label:
            entry.note(f"Choice {item}", "The choice has no label, so its code is shown.")
            label = original
        if code := choices.codes.get(original):
            entry.note(f"Choice {item}", "A repeated code is one choice, so its labels are joined.")
            if label != choices.labels[code]:
                choices.labels[code] += f" / {label}"
            continue
        code = original
        if not _CODE.fullmatch(code):
            code = _new_code(position, original_codes)
            entry.note(f"Choice {item} → {code}", "Recoded: a code has letters, digits, '_', '-' and '.'.")
        choices.labels[code] = label
        if original:
            choices.codes[original] = code
    if _has_equal_numbers(choices) and entry["type"].casefold() != "checkbox":
        entry.note(f"Choices {source}", "Logic cannot tell apart codes of one value, such as 1 and 01.")
    return choices


def _new_code(position: int, taken: Container[str]) -> str:
    code = f"choice_{position}"
    while code in taken:
        code += "_"
    return code


def _has_equal_numbers(choices: Choices) -> bool:
    values = [as_number(code) for code in choices.labels]
    numbers = [value for value in values if value is not None]
    return len(set(numbers)) < len(numbers)


def _exported(code: str) -> str:
    """Returns a code as REDCap's exports write it: in lower case, with `_` for `-` and `.`."""
    return re.sub("[.-]", "_", code.casefold())
