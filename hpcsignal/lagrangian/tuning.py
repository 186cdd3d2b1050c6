"""The values that the bound's decomposition was tuned to. None of them bears on its validity."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoundTuning:
    """How much work the bound does, and how it moves its multipliers."""

    # A vehicle's seconds of lateness fall into bands, each with multipliers of its own. These are
    # their first seconds.
    bands_s: tuple[int, ...] = (0, 3, 6, 10, 15, 21, 29, 40)
    # Vehicles that use less than this share of a link's capacity get no queue of their own.
    least_load: float = 0.01
    # Layers take the place of files if, at first, files prove less than this share of what layers
    # do on so many stretches. They also do above this many passages, for which bands would take
    # too much memory. Their multipliers are rounded to so many parts.
    least_of_layers: float = 0.9
    trial_stretches: int = 16
    most_banded_passages: int = 2_000_000
    layers: int = 16

    # The first step, as a share of the delay of a vehicle over the root of its number of signals,
    # and how fast steps shrink.
    step: float = 0.8
    layered_step: float = 1.4
    step_decay: float = 0.6
    # The proof is for a mean in which an update weighs as this power of its number.
    recency: int = 3

    # A problem of up to so many signal-seconds is small, and gets more labels. From so many on
    # it is large, and its first proof gets fewer.
    small_signal_seconds: int = 20_000
    large_signal_seconds: int = 400_000

    # The timings that steer the updates: their labels, and their stretches. There are about so
    # many, within these lengths, and each is solved from a little before to a little after.
    timing_labels: int = 5
    small_timing_labels: int = 32
    timing_stretches: int = 32
    timing_stretch_s: tuple[int, int] = (120, 900)
    overlap_s: tuple[int, int] = (40, 50)

    # A proof has a label for each round so far, within these limits.
    proof_labels: tuple[int, int] = (6, 256)
    small_proof_labels: int = 48
    first_large_proof_labels: int = 2
    proof_stretch_s: int = 3600
    run_out_s: int = 600  # after the last arrival

    # The bound has stalled once this many proofs have gained less than this share.
    stall_proofs: int = 2
    stall_gain: float = 0.01
