"""The values that closed-loop control was tuned to."""

from dataclasses import dataclass, field

from hpcsignal.control.loops.tuning import LoopTuning
from hpcsignal.search.labels import Beam
from hpcsignal.search.pressure import Pressure


@dataclass(frozen=True)
class LiveTuning:
    """They are for experiments, and no part of the released interface."""

    # A decision.
    ahead_s: int = 70
    beam: Beam = Beam(least_share=0.4, most_share=0.9, unsure_s=10)
    movements_ahead: int = 4  # of each vehicle
    city_signals: int = 24  # above this, districts are solved on threads
    district_signals: int = 16
    partitions: int = 5

    # Waits beyond this cost much more, unless the options have a lower limit.
    wait_limit_s: int = 80
    blocking_weight: int = 15  # of a second in a junction that is to be kept clear
    # Once somebody has waited this long, the network is full, and traffic is metered.
    full_s: int = 130
    pressure: Pressure = Pressure()
    # A queue that has not moved for so long on green is blocked, and its waits count this much.
    blocked_s: int = 8
    blocked_ms: int = 150

    # A signal is saturated for some time once somebody has queued there for long. It then keeps
    # a green going up to a length, while vehicles leave who have queued for a while.
    saturated_s: int = 150
    saturated_for_s: int = 300
    saturated_green_s: int = 40
    queued_s: int = 30
    flowing_s: float = 4  # a queue is leaving while somebody is due at its stop line this soon
    # As a queue grows from some share of its road to all of it, its waits count up to so many
    # times.
    spillback_weight: float = 6
    spillback_from: float = 0.5
    shortest_priced_m: float = 60

    # For somebody whose green is so far away, a green ends once nobody is due within the gap. For
    # a nearer one that is several changes away, it ends once they have stood for some time.
    far_s: int = 30
    gap_out_s: int = 5
    unheard_s: int = 15

    # People at a crossing wait at most this share of what they do under the existing timing.
    walk_wait_share: float = 0.85
    walkers_in_credit: int = 10
    waiting_mps: float = 0.2

    # The guard. A link with no `max_red_s` gets the first limit, or if some go unseen the second.
    longest_red_s: int = 600
    longest_red_unseen_s: int = 240
    early_s: int = 10  # the search aims to end a red this long before its limit
    walk_early_s: int = 5  # the same for a crosswalk, whose reds are too short to spare so much
    fallback_green_s: int = 20
    fallback_s: int = 10  # how long after its last bad data a signal keeps the plain cycle
    late_s: int = 3

    loops: LoopTuning = field(default_factory=LoopTuning)

    # With loops, one who still stands once the start of a green should have reached them is held
    # up by something else, such as a junction on the way. They are expected so much later.
    wave_mps: float = 5
    held_after_s: int = 4
    held_s: int = 30

    # Following vehicles.
    acceleration: float = 2.0
    standing_mps: float = 1.0
    spacing_m: float = 7.5
    forget_s: int = 120  # a vehicle that stays out of sight has left
    overdue_s: int = 5  # one that is this late to come into sight is no longer expected
    # Learning. What the scenario says counts as so many seconds, or vehicles, of observation.
    memory_s: int = 900
    prior_s: int = 300
    prior_vehicles: int = 20
    # Where vehicles appear with less notice than this, their mean flow is expected too.
    short_notice_s: int = 8
    # The first vehicle that is expected unseen comes in these parts, on a road at least this long.
    first_parts: tuple[float, ...] = (0.3, 0.3, 0.4)
    roomy_m: float = 150
