"""An actuated ring-barrier controller, written plainly. It shares no code with the kernel.

It knows only whole seconds and one timing, and thinks in every second.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace

OCCUPIED_S = 2


@dataclass
class Ring:
    number: int
    green: object = None
    since: int = 0
    until: float = math.inf
    max_out: float = math.inf
    coming: object = None
    coming_at: int = 0

    @property
    def changing(self):
        return bool(self.coming or (self.green and self.until < math.inf))


def phases_of(ids, rows):
    phases = []
    for name, row in zip(ids, rows, strict=True):
        phase = SimpleNamespace(name=name, **{key: int(row[key]) for key in rows.dtype.names})
        phase.clearance = (phase.yellow_ds + phase.all_red_ds) // 10
        phase.most = phase.split_ds // 10 - phase.clearance
        phase.force_off = (phase.start_ds - rows["start_ds"][0]) % phase.cycle_ds // 10 + phase.most
        walk_ds = phase.crossing_ds if phase.recall == 2 else 0
        phase.least = max(min(phase.min_green_ds // 10, phase.most), walk_ds // 10)
        phase.full = phase.recall == 3 or (phase.reference and not phase.runs_free)
        phases.append(phase)
    return phases


class PlainController:
    """`waiting(phase, second)` and `last_crossed(phase, second)` are its detectors."""

    def __init__(self, ids, rows, trapping_barriers, waiting, last_crossed):
        self.phases, self.trapping = phases_of(ids, rows), trapping_barriers
        self.waiting, self.last_crossed = waiting, last_crossed
        self.free, self.cycle = bool(rows["runs_free"][0]), int(rows["cycle_ds"][0]) // 10
        self.rings = [Ring(number) for number in sorted({*rows["ring"]})]
        self.now = int(rows["start_ds"][0]) // 10 - 2 * self.cycle
        self.late = 0
        self.enter((self.now, 1), self.now, first_anyway=True)
        while self.now < 0:
            self.step()

    def step(self):
        """Return the names of the phases that have green in the next second."""
        if self.now >= self.entered:
            self.decide()
        for ring in self.rings:
            if ring.until <= self.now:
                ring.green = None
            if ring.coming and ring.coming_at <= self.now:
                ring.green, ring.coming, ring.since = ring.coming, None, ring.coming_at
                ring.until = math.inf
                ring.max_out = ring.since + ring.green.most if ring.green.full else math.inf
                if not self.free:
                    self.set_force_off(ring)
        self.now += 1
        return {ring.green.name for ring in self.rings if ring.green}

    def set_force_off(self, ring):
        phase, force_off = ring.green, self.place[0] + ring.green.force_off
        behind = max(ring.since - (force_off - phase.most), 0)
        put_off = 0 if phase.full else min(self.late, behind)
        ring.max_out = max(force_off + put_off, ring.since + phase.least)
        self.late = max(self.late, ring.max_out - force_off)

    def conflicting(self, ring):
        """List the red phases that cannot be served while a ring stays as it is."""
        beside = [r.green for r in self.rings]
        for other in (other for other in self.rings if other is not ring):
            beside += [other.coming, *self.in_ring(self.place, other, other.coming or other.green)]
        return [one for one in self.phases if all(one is not other for other in beside)]

    def decide(self):
        settled = at_barrier = not any(ring.changing for ring in self.rings)
        for ring in self.rings:
            if ring.changing:
                continue
            if not ring.green:
                if settled and (late := self.first_called(self.place, ring, self.now)):
                    ring.coming, ring.coming_at, at_barrier = late, self.now, False
                continue
            reds = self.conflicting(ring)
            if self.free and ring.max_out == math.inf and any(map(self.is_called, reds)):
                ring.max_out = max(ring.since, self.now - 1) + ring.green.most
            end = self.end_of(ring)
            start, over = end + ring.green.clearance, end <= self.now
            following = self.first_called(self.place, ring, start, after=ring.green)
            if not following and over and self.is_left_behind(ring):
                following = self.dual_entry(self.place, ring, start, after=ring.green)
            at_barrier &= not following
            if following and over:
                ring.until, ring.coming, ring.coming_at = end, following, start
        if at_barrier:
            self.cross()

    def cross(self):
        showing = [ring for ring in self.rings if ring.green]
        start = max((self.end_of(r) + r.green.clearance for r in showing), default=self.now)
        if start - max((ring.green.clearance for ring in showing), default=0) > self.now:
            return
        place = side_street = self.after(self.place)
        while place[1] != self.place[1] and not self.is_called_for(place, start):
            place = self.after(place)
        if not self.is_called_for(place, start):
            self.rest(place)
        elif place[1] != self.place[1] or not self.would_trap(place, start):
            self.enter(place, start)
        elif self.fits(side_street, self.in_ring(side_street, self.rings[0])[0], start):
            self.enter(side_street, start, first_anyway=True)
        else:
            self.rest(place)

    def enter(self, place, start, first_anyway=False):
        for ring in self.rings:
            phase = self.first_called(place, ring, start)
            if first_anyway and ring is self.rings[0]:
                phase = phase or self.in_ring(place, ring)[0]
            if ring.green and ring.green.barrier == place[1] and phase in (None, ring.green):
                continue
            if ring.green:
                ring.until = start - ring.green.clearance
            ring.coming, ring.coming_at = phase or self.dual_entry(place, ring, start), start
        self.place, self.entered = place, start
        first = self.in_ring(place, self.rings[0])[0]
        self.late = max(min(self.late, start - (place[0] + first.force_off - first.most)), 0)

    def rest(self, again):
        turns = [ring.green.force_off - ring.green.most for ring in self.rings if ring.green]
        if not self.free and self.now >= again[0] + max(turns, default=0):
            self.place = again

    def after(self, place):
        """A place is the start of a cycle, and a barrier in it."""
        last = place[1] == self.phases[-1].barrier
        return (place[0] + self.cycle, 1) if last else (place[0], place[1] + 1)

    def in_ring(self, place, ring, after=None):
        phases = [one for one in self.phases if (one.barrier, one.ring) == (place[1], ring.number)]
        return phases[phases.index(after) + 1 :] if after else phases

    def limit_of(self, ring):
        phase = ring.green
        if self.free:
            return max(ring.max_out, ring.since + phase.least)
        floats = phase.floating and not phase.reference
        longest = max(phase.most, phase.least) if floats else math.inf
        return min(max(self.place[0] + phase.force_off, ring.max_out), ring.since + longest)

    def due(self, ring):
        phase = ring.green
        seen = self.now if self.waiting(phase, self.now) else self.last_crossed(phase, self.now)
        gap_out = max(ring.since + phase.least, seen + OCCUPIED_S + phase.passage_ds // 10)
        return min(math.inf if phase.full else gap_out, self.limit_of(ring))

    def end_of(self, ring):
        return self.now if self.due(ring) <= self.now else self.limit_of(ring)

    def is_called(self, phase):
        return phase.recall or phase.full or self.waiting(phase, self.now)

    def fits(self, place, phase, start):
        in_time = start + min(phase.least, phase.most) <= place[0] + phase.force_off + self.late
        return self.free or phase.full or in_time

    def first_called(self, place, ring, start, after=None):
        called = filter(self.is_called, self.in_ring(place, ring, after))
        return next((phase for phase in called if self.fits(place, phase, start)), None)

    def dual_entry(self, place, ring, start, after=None):
        willing = (phase for phase in self.in_ring(place, ring, after)[::-1] if phase.dual_entry)
        return next((phase for phase in willing if self.fits(place, phase, start)), None)

    def is_left_behind(self, ring):
        for other in self.rings:
            phases = self.in_ring(self.place, other) if other is not ring else []
            if phases and other.coming is phases[-1]:
                return True
            last = phases[1:] and not other.coming and other.green is phases[-1]
            if last and self.due(other) > self.now:
                return True
        return False

    def is_called_for(self, place, start):
        return any(self.first_called(place, r, start) not in (None, r.green) for r in self.rings)

    def would_trap(self, place, start):
        showing = (ring for ring in self.rings if ring.green)
        stays = {self.first_called(place, ring, start) in (None, ring.green) for ring in showing}
        return place[1] in self.trapping and len(stays) == 2
