"""Oxygen toxicity units: the integral over minutes of ((pO2 − 0.5) / 0.5) ** 0.83, with pO2 in ATA."""

HARMLESS_ATA = 0.5
EXPONENT = 0.83
SURFACE_ATA = 1.0


def steady_otu(po2: float, minutes: float) -> float:
    """Return the units from breathing at a constant pO2."""
    return minutes * float(_excess(po2) ** EXPONENT)


def dive_otu(pressure: float, minutes: float, ramp_minutes: float) -> float:
    """Return the units of a dive on pure oxygen. `ramp_minutes` is compression plus decompression."""
    low = _excess(SURFACE_ATA)
    high = _excess(pressure)
    if high == low:
        return steady_otu(pressure, minutes + ramp_minutes)
    # Pressure changes linearly on a ramp, so the mean rate is the integral from low to high over its width.
    power = EXPONENT + 1
    mean_on_ramp = float(high**power - low**power) / power / (high - low)
    return steady_otu(pressure, minutes) + ramp_minutes * mean_on_ramp


def _excess(po2: float) -> float:
    return max(po2 - HARMLESS_ATA, 0) / HARMLESS_ATA
