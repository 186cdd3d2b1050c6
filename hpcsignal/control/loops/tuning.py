"""The values that the estimate from loops was tuned to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LoopTuning:
    """They are for experiments, and no part of the released interface."""

    # Driving.
    acceleration: float = 2.0
    braking: float = 3.5
    spacing_m: float = 7.0
    tightest_m: float = 5.5
    vehicle_m: float = 5.0
    start_up_s: int = 2

    # A lane whose stop-line loop has been empty for `gap_s` holds nobody who is `late_s` overdue.
    gap_s: int = 3
    late_s: int = 2
    jammed_gap_s: int = 6  # in the place of `gap_s`, while the queue reaches an advance loop
    regret_s: int = 10  # if somebody comes this soon after all, the queue had only paused
    match_s: int = 4  # how early or late a vehicle may be, to be the one that a loop finds
    wrong_turn_s: int = 4  # one that stands for so long on green wants another turn
    changing_lanes: float = 0.05  # the odds that a vehicle leaves the lane of its advance loop

    # A queue has reached an advance loop that stays occupied. It grows at so many times the flow.
    covered_s: int = 4
    growth: float = 1.2
    farthest_m: float = 200

    # Learning. What the scenario says counts as so many seconds of observation.
    memory_s: int = 900
    prior_s: int = 300
    recall_s: int = 60  # a lane with no working loop is taken to get a vehicle at least so often

    # A loop is distrusted early, for that costs little. It is named once there is no doubt.
    named_s: int = 300
    silent_s: int = 45
    lost_vehicles: float = 2.5
    expected_vehicles: float = 6
    stuck_s: int = 90
    stuck_green_s: int = 30
    idle_s: int = 12
