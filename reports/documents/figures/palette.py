"""The figures' colors. Those that stand side by side differ in lightness, so no meaning rests on hue."""

INK = "#12494f"
GRAY = "#5b6770"
PALE = "#b9c9cb"
FAINT = "#e3e7e9"
BLACK = "#000000"
WHITE = "#ffffff"

# For categories that have no order. Each has its own hue and its own lightness, far from its neighbors'.
CATEGORIES = ("#0b6670", "#e6a11c", "#15185a", "#9fd8e6", "#c8500a", "#fff3a0", "#7f1d1d", "#5b93e0")
# An ordered scale runs through these, from dark to light.
RAMP = ("#0a1445", "#1f5f8b", "#45a58c", "#c9d65a", "#fffbe0")
# Above this luminance, black text has more contrast than white.
MIDDLE_LUMINANCE = 0.18


def unordered(count: int) -> list[str]:
    """Return a color for each category. After eight, they repeat."""
    return [CATEGORIES[index % len(CATEGORIES)] for index in range(count)]


def ordered(count: int) -> list[str]:
    """Return a color for each step of a scale, from dark to light."""
    colors = []
    for index in range(count):
        position = index / max(count - 1, 1) * (len(RAMP) - 1)
        stop = min(int(position), len(RAMP) - 2)
        colors.append(_mix(RAMP[stop], RAMP[stop + 1], position - stop))
    return colors


def text_color_on(color: str) -> str:
    red, green, blue = [(channel / 255) ** 2.2 for channel in _channels(color)]
    luminance = 0.2126 * red + 0.7152 * green + 0.0722 * blue
    return BLACK if luminance > MIDDLE_LUMINANCE else WHITE


def _mix(start: str, end: str, share: float) -> str:
    pairs = zip(_channels(start), _channels(end), strict=True)
    return "#" + bytes(round(first + share * (last - first)) for first, last in pairs).hex()


def _channels(color: str) -> bytes:
    return bytes.fromhex(color.removeprefix("#"))
