"""The values that `cyclic` was tuned to."""

from dataclasses import dataclass, replace

from hpcsignal.methods.city import CITY_SIGNALS


@dataclass(frozen=True)
class CyclicTuning:
    """No option sets these. A benchmark or a test may."""

    stop_s: int = 6  # the delay that a stop is worth
    blocking_weight: int = 15  # and a second of waiting for a `keep_clear` link

    # Cycles are tried from the shortest that every signal can run, each this much longer. The
    # range widens to take in the existing cycle, and the least that the minimums allow.
    cycles_s: tuple[int, int] = (24, 150)
    shortest_ring_cycle_s: int = 60
    cycle_step: float = 1.09
    fewest_steps: int = 3  # a narrow range gets shorter steps
    noise: float = 0.02  # of the cycles within this share of the least cost, the shortest wins

    # A movement that the existing timing keeps within a limit has to stay within these.
    most_load: float = 0.98  # at its split
    most_delay_s: float = 70
    shortfall_weight: float = 3.0  # a load 1% above its limit costs so many % of the existing delay
    long_delay_weight: float = 2.0
    full_bay_weight: float = 4.0  # for a second of waiting to enter a bay
    # What is still past a limit at the end is repaired, in as many rounds as load so many visits.
    repair_trials: int = 8
    repair_days: int = 2  # the tuning days on which each is costed
    repair_rounds: tuple[int, int] = (2, 10)
    repair_visits: int = 20_000_000

    # The days to tune on are as many as hold this many visits, within these limits.
    visits_in_all_days: int = 2_500_000
    days: tuple[int, int] = (4, 32)
    unseen_days: int = 10
    window_s: int = 3600  # a tuning day is at most this long
    run_out_s: int = 900
    # Some controllers, SUMO's among them, cannot end a phase early that lags a coordinated one. A
    # timing is tuned so that it does not count on that.
    full_lags: bool = True

    # The first iterations anneal the flow profiles: how many cycles each keeps, and its moves for
    # each signal. Seeds are added until an iteration has so many units.
    annealing: tuple[tuple[int, int], ...] = ((16, 240), (4, 800), (2, 1600))
    city_annealing: tuple[tuple[int, int], ...] = ((6, 300), (3, 1200), (1, 3600))
    units: int = 32
    heat: tuple[float, float] = (0.06, 0.002)  # at first and at last, in a signal's mean cost
    reheat: float = 0.4  # for a timing that has been annealed before
    # Above this many signals, districts of this size are annealed side by side, in rounds.
    city_signals: int = CITY_SIGNALS
    district_signals: int = 14
    rounds: int = 6

    # In the flow profiles: what a vehicle beyond a link's storage costs, in vehicles, and how
    # random those arrivals are that have passed another signal.
    overflow_weight: float = 2.0
    metered_randomness: float = 0.5

    # The later iterations polish by loading. Each tries so many moves at each of some signals.
    trials: int = 24
    rearranged: int = 10  # of those, at an actuated controller, so many draw a barrier afresh
    boldness_s: int = 5  # the longest step of a move
    screening: int = 2  # the moves are screened on one day in so many
    finalists: int = 3
    # A few signals are cheap to polish, so the best cycles all get so many steps for each signal.
    entrants: int = 3
    entrant_steps: int = 6
    # A run stops once so many steps at each signal gain less than this share; under a time
    # limit, once so many gain nothing.
    stall_steps: int = 4
    stall_gain: float = 0.003
    patient_steps: int = 30

    # Time-of-day plans. A further one must explain this share of the flows' variation.
    bin_s: int = 900
    shortest_plan_s: int = 5400
    most_plans: int = 5
    plan_gain: float = 0.05

    # The flow profiles know actuated greens only roughly, and their loading takes longer. So under
    # actuation, more of the time goes to polishing, and to more moves on fewer days.
    actuated_annealing: tuple[tuple[int, int], ...] = ((8, 240), (2, 500))
    actuated_screening: int = 7

    def under_actuation(self) -> "CyclicTuning":
        return replace(self, annealing=self.actuated_annealing, screening=self.actuated_screening)
