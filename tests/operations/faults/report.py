"""What the staff were told against what is stored, and how long they waited."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from tests.operations.staff import RANDOMIZE_SECONDS

# A web server that was away for less than this still had time to answer Randomize.
EXCUSING_SECONDS = 4
WEB_UP = "Web server up"
WEB_KILLED = "Web server killed"
WEB_FROZEN = "Web server frozen"


@dataclass
class Report:
    told: dict
    stored: dict
    landed: Counter = field(default_factory=Counter)
    seconds: float = 0
    disk: str = ""
    superseded: int = 0
    waits: list = field(default_factory=list)
    web_freezes: list = field(default_factory=list)
    web_kills: list = field(default_factory=list)
    # By command: why it failed, or nothing.
    verified: dict = field(default_factory=dict)
    problems: list = field(default_factory=list)

    @property
    def lost(self):
        return writes_in(self.told) - writes_in(self.stored)

    @property
    def unacknowledged(self):
        """Stored twice, or stored though nobody was told so."""
        return writes_in(self.stored) - writes_in(self.told)

    @property
    def shown_two_arms(self):
        """A draw shown beside an envelope counts even if chance made their arms alike."""
        return [
            name
            for name, mine in self.told.items()
            if len(mine.arms_met) > 1 or (mine.envelope and mine.saw_draw)
        ]

    @property
    def failures(self):
        found = [f"Lost: {write}" for write in self.lost.elements()]
        found += [f"Stored but not acknowledged: {write}" for write in self.unacknowledged.elements()]
        found += [f"Shown two arms: {name}" for name in self.shown_two_arms]
        for wait in self.waits:
            is_late = wait.is_randomize and wait.seconds >= RANDOMIZE_SECONDS
            if is_late and _overlap(wait, self.web_freezes + self._outages) < EXCUSING_SECONDS:
                found.append(f"Randomize gave no answer in {RANDOMIZE_SECONDS} s, with the web server up.")
        found += [f"{command} failed: {why}" for command, why in self.verified.items() if why]
        return found + self.problems

    def waits_by_state(self):
        """A wait that met both a freeze and a kill goes with the one that took more of it."""
        found = {WEB_UP: [], WEB_KILLED: [], WEB_FROZEN: []}
        for wait in self.waits:
            frozen = _overlap(wait, self.web_freezes)
            dead = _overlap(wait, self._outages)
            if frozen > dead:
                found[WEB_FROZEN].append(wait)
            elif dead:
                found[WEB_KILLED].append(wait)
            else:
                found[WEB_UP].append(wait)
        return found

    @cached_property
    def _outages(self):
        return [(killed, self._first_answer_after(killed)) for killed in self.web_kills]

    def _first_answer_after(self, instant):
        ends = (wait.end for wait in self.waits if wait.status and wait.start > instant)
        return min(ends, default=float("inf"))

    def __str__(self):
        verdict = self.failures or ["Every check passed."]
        sections = [self._faults(), self._counts(), self._waits(), verdict]
        return "\n\n".join("\n".join(lines) for lines in sections)

    def _faults(self):
        yield f"{self.landed.total():,} faults in {self.seconds:,.0f} s. The full disk was {self.disk}.\n"
        yield "| Fault | Times | Where |\n|---|---|---|"
        for kind in sorted({kind for kind, _ in self.landed}):
            parts = {part: times for (other, part), times in sorted(self.landed.items()) if other == kind}
            where = ", ".join(f"{part} {times}" for part, times in parts.items())
            yield f"| {kind.capitalize()} | {sum(parts.values())} | {where} |"

    def _counts(self):
        counts = {
            "Acknowledged writes": writes_in(self.told).total(),
            "Lost": self.lost.total(),
            "Stored twice, or never acknowledged": self.unacknowledged.total(),
            "Patients randomized": sum(bool(mine.arm) for mine in self.told.values()),
            "Envelopes used": sum(bool(mine.envelope) for mine in self.told.values()),
            "Online draws superseded": self.superseded,
            "Patients shown two arms": len(self.shown_two_arms),
        }
        yield "| Figure | Result |\n|---|---|"
        for name, number in counts.items():
            yield f"| {name} | {number:,} |"
        for command, why in self.verified.items():
            yield f"| `hobit {command}` | {'failed' if why else 'passed'} |"

    def _waits(self):
        yield "| During the wait | Request | Sent | Longest wait, s | Errors | Dropped | Given up |"
        yield "|---|---|---|---|---|---|---|"
        for state, waits in self.waits_by_state().items():
            yield _wait_row(state, "Randomize", [wait for wait in waits if wait.is_randomize])
            yield _wait_row(state, "Any", waits)


def writes_in(patients):
    found = Counter()
    for name, patient in patients.items():
        found[f"{name} screened"] += 1
        if patient.arm:
            source = f"envelope {patient.envelope}" if patient.envelope else "a draw"
            found[f"{name} assigned {patient.arm} by {source}"] += 1
        found.update(f"{name} education {years}" for years in patient.years)
        found.update(f"{name} deviation {kind}" for kind in patient.deviations)
    return found


def _overlap(wait, periods):
    """In seconds."""
    return sum(max(0, min(end, wait.end) - max(start, wait.start)) for start, end in periods)


def _wait_row(state, request, waits):
    longest = max((wait.seconds for wait in waits), default=0)
    errors = sum(wait.status is not None and wait.status >= 500 for wait in waits)
    given_up = sum(wait.gave_up for wait in waits)
    dropped = sum(wait.status is None for wait in waits) - given_up
    return f"| {state} | {request} | {len(waits):,} | {longest:.1f} | {errors} | {dropped} | {given_up} |"
