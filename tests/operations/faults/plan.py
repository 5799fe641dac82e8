"""What a seed decides: each fault's kind, target and length, and their order."""

from dataclasses import dataclass
from itertools import chain, cycle
from random import Random

KILL = "kill"
FREEZE = "freeze"
LONG_FREEZE = "long freeze"
FULL_DISK = "full disk"
DROP = "drop"

LONGEST_GAP_SECONDS = 0.4
LONG_FREEZE_EVERY = 125
FIRST_LONG_FREEZE = 15
# The shorter outlasts one try at Randomize, and the longer both.
LONG_FREEZES = [("postgres", 25), ("web", 45), ("postgres", 45), ("redis", 25), ("web", 25)]


@dataclass(frozen=True)
class Fault:
    kind: str
    part: str
    # The master, one child, or all.
    reach: str = "all"
    seconds: float = 0
    # The pause after it.
    gap: float = 0
    # Whether it waits for someone to press Randomize.
    is_aimed: bool = False
    # For the choices that can only be made when it lands, such as which child.
    seed: int = 0


def deck(parts):
    """Every kind on every part, and more of those that the staff feel."""
    return [
        *((KILL, part) for part in parts),
        *((FREEZE, part) for part in [*parts, "web", "postgres"]),
        *[(FULL_DISK, "disk")] * 3,
        *[(DROP, "postgres")] * 4,
        *[(DROP, "redis")] * 3,
        *[(DROP, "browser")] * 5,
    ]


def plan(seed, count, parts):
    """Dealt from one shuffled deck after another, so that even a short run has some of everything."""
    random = Random(seed)
    others = [(part, 25) for part in parts if part not in dict(LONG_FREEZES)]
    random.shuffle(others)
    long_freezes = cycle(chain(LONG_FREEZES, others))
    cards = []
    faults = []
    for number in range(count):
        if number % LONG_FREEZE_EVERY == FIRST_LONG_FREEZE:
            part, seconds = next(long_freezes)
            faults.append(Fault(LONG_FREEZE, part, seconds=seconds, is_aimed=True))
            continue
        if not cards:
            cards = deck(parts)
            random.shuffle(cards)
        kind, part = cards.pop()
        fault = Fault(
            kind,
            part,
            reach=random.choice(["master", "child", "all"]),
            seconds=random.uniform(0.2, 2),
            gap=random.uniform(0, LONGEST_GAP_SECONDS),
            is_aimed=part in ("web", "postgres", "browser", "disk") and random.random() < 0.5,
            seed=random.getrandbits(32),
        )
        faults.append(fault)
    return faults
