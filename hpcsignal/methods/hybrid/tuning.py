"""The values that `hybrid` was tuned to."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcsignal.methods.city import CITY_SIGNALS
from hpcsignal.search.jams import Jams
from hpcsignal.search.labels import Beam
from hpcsignal.search.pressure import Pressure

IDLE_VISITS = 0.1  # the least that a signal's second costs, for its changes of phase


class Pass(NamedTuple):
    """One forward pass. Annealing is in visits solved for each visit, as everywhere."""

    ahead_s: int
    keep_s: int
    annealing: int = 0
    sweeps: int = 1
    labels: int = 5
    district_signals: int = 16  # the most, in a city that has many districts

    def cost(self) -> float:
        """Estimate its time, in plain sweeps of the whole horizon."""
        return (self.sweeps * self.labels / 5 + self.annealing / 45) * self.ahead_s / self.keep_s

    def idle_visits(self) -> float:
        """Say how many visits a signal's second costs. Sweeps pay for it, and annealing hardly."""
        sweeps = self.sweeps * self.labels / 5
        return max(1.3 * sweeps / (sweeps + self.annealing / 35), IDLE_VISITS)

    def eased(self, annealing: int) -> "Pass":
        """Return the pass with less annealing, and fewer sweeps to match."""
        sweeps = round(self.sweeps * annealing / max(self.annealing, 1))
        return self._replace(annealing=annealing, sweeps=max(sweeps, min(self.sweeps, 2)))


@dataclass(frozen=True)
class HybridTuning:
    """No option sets these. A benchmark or a test may."""

    # Baselines get this share of a time limit. Above this many seconds of demand, all but the
    # quick one wait for the first forward pass, and so does the bound.
    baseline_share: float = 1 / 3
    long_demand_s: int = 7500
    # A city's baselines are tuned beside its first pass, on the ranks that this leaves. From so
    # many ranks on, it leaves a share of them, which would speed it up but little.
    ranks_to_share: int = 8
    meanwhile_share: float = 0.375

    # Under a time limit alone, the bound gets this share of it before the passes. After them it
    # gets a share of the time so far: less in a city, whose plan still gains much, and more
    # once both plan and bound have stalled.
    first_bound_share: float = 0.047
    bound_share: float = 0.15
    city_bound_share: float = 0.05
    stalled_bound_share: float = 0.3
    # Otherwise it gets a round for so much annealing, and in a small problem some more at once.
    annealing_a_bound_round: int = 3000
    small_bound_rounds: int = 6
    # Above this many signals, a city with bottlenecks gets no round until its plan has stalled.
    large_city_signals: int = 100

    # A network is oversaturated if, under the best baseline, a vehicle waits this long at a signal
    # on average. The first pass then weighs waits by pressure, and otherwise it does not. If it
    # gains less than this share, it is repeated the other way, and the better way is kept.
    oversaturated_s: int = 40
    pressure: Pressure = Pressure()
    convincing_gain: float = 0.05

    # Forward passes. A case that cannot be cut up gets the first alone. Under a time limit, a
    # pass gets less annealing until it takes this share of the time left, or left out.
    pass_share: float = 0.7
    # One that falls behind keeps more of each step, so as to end within this share of what is left.
    pace_share: float = 0.85
    longest_keep_s: int = 40
    passes: tuple[Pass, ...] = (Pass(130, 20), Pass(130, 20, 250, 3, 6), Pass(160, 20, 1200, 6, 8))
    city_passes: tuple[Pass, ...] = (
        Pass(140, 20, labels=4, district_signals=32),
        Pass(160, 8, 50, labels=3),
        Pass(160, 10, 500, 2),
    )
    oversaturated_passes: tuple[Pass, ...] = (
        Pass(70, 20, district_signals=32),
        Pass(70, 20, 40, 2),
        Pass(70, 15, 300, 3),
    )
    # A city has bottlenecks if they are proven to cause this share of its delay. Its passes then
    # price the jams. Their queues say more than a long look ahead would.
    bottleneck_share: float = 0.15
    jams: Jams = Jams()  # noqa: RUF009
    bottleneck_passes: tuple[Pass, ...] = (
        Pass(100, 20, labels=4, district_signals=32),
        Pass(110, 10, 30, labels=4),
        Pass(120, 10, 300, 2),
    )
    # If such a city is oversaturated too, its queues make a signal's second this much work.
    jammed_visits: float = 5
    # In a city, a sweep passes over a signal at which no wait begins within this time.
    calm_s: int = 50
    forward_beam: Beam = Beam(least_share=0.5, most_share=1.0, unsure_s=20)
    # From this much annealing on, it starts at this share of the delay for each switch.
    forward_hot_effort: int = 250
    forward_heat: float = 0.35

    # A long horizon is cut into pieces, each of which starts a little early. Where two meet, a
    # span around the seam is revised.
    piece_s: int = 600
    city_piece_s: int = 3600
    most_pieces: int = 256
    # Under a time limit alone, each core gets a few pieces. From so many cores on, each piece gets
    # a core for each of its districts instead.
    pieces_a_core: int = 3
    cores_for_teams: int = 16
    most_seam_wait_s: int = 15  # the mean wait so far of the vehicles under way
    cut_shifts_s: tuple[int, ...] = (0, 25, -25)  # tried in turn, until the wait is no more
    warm_up_s: int = 60
    seam_s: tuple[int, int] = (40, 160)
    seam_annealing: int = 60  # more than the pass's own

    # Above this many signals a network is a city. It gets so many districts, within these sizes.
    city_signals: int = CITY_SIGNALS
    districts: int = 16
    district_signals: tuple[int, int] = (5, 16)
    districts_a_core: int = 2  # under a time limit alone
    partitions: int = 8  # that the steps of a forward pass take in turn
    # What a second costs that a vehicle leaves a district later, and earlier, than it did.
    forward_exit_ms: tuple[int, int] = (0, 0)
    revision_exit_ms: tuple[int, int] = (600, 0)

    # Revision. Spans are revised side by side, so a gap lets one's effects fade before the next.
    span_s: int = 900
    city_span_s: int = 300
    gap_s: int = 60
    run_out_s: int = 200
    focus_s: int = 200
    # A round has about this many proposals, if the case has this many visits for each.
    proposals: int = 64
    visits_a_proposal: int = 60
    fewest_proposals: int = 6
    # Annealing in each round, shared among proposals that overlap; the last then holds.
    efforts: tuple[int, ...] = (100, 400, 1000, 2000, 3000, 5000, 8000)
    annealing_a_sweep: int = 400
    # From this effort on, annealing starts at about this share of the delay for each switch.
    hot_effort: int = 1000
    heat: float = 0.3
    # Delay beyond this, for each crossing of a signal, is a standing queue. Heat to match it
    # would only scramble the other signals.
    most_heating_wait_s: int = 10
    most_attempts: int = 16

    # A run with no limit stops once this many rounds at full effort gain less than this share.
    stall_rounds: int = 2
    stall_gain: float = 0.002
    # A run with a time limit stops early only after this many rounds without any gain.
    patient_rounds: int = 100
