"""How the runs of a study converged: their best objective and their bound, by iteration."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcsignal.driver.result import Step
from hpcsignal.model.arrays import Array
from hpcsignal.studies.design import StudyDesign
from hpcsignal.studies.identity import run_key
from hpcsignal.studies.ledger import Ledger
from hpcsignal.studies.tables import Columns, by_case_and_seed

COLUMNS = ("iteration", "solve_s", "objective_s", "lower_bound_s")


def kept_steps(history: Sequence[Step]) -> list[list[Any]]:
    """Return the last iteration, and those whose numbers have up to two significant digits."""
    latest = {step.iteration: step for step in history}
    if len(latest) < 2:
        return []
    return [
        [iteration, round(step.solve_s, 4), step.objective_s, step.lower_bound_s]
        for iteration, step in latest.items()
        if len(str(iteration).rstrip("0")) <= 2 or step is history[-1]
    ]


def mean_histories(
    design: StudyDesign, digests: list[str], ledger: Ledger
) -> Iterator[tuple[int, Array]]:
    """Yield each case that iterated, and its rows of COLUMNS as means over the seeds."""
    for case, digest in enumerate(digests):
        records = (ledger.get(run_key(digest, seed)) or {} for seed in design.seeds)
        histories = [np.array(one["history"], float) for one in records if one.get("history")]
        if histories:
            yield case, _mean(histories)


def sampled_cases(design: StudyDesign, runs: Columns) -> set[int]:
    """Return those whose objective is a mean over samples of the demand."""
    if "samples.count" not in runs:
        return set()
    counts = by_case_and_seed(design, runs["samples.count"])
    return {*np.flatnonzero((counts > 0).any(axis=-1)).tolist()}


def _mean(histories: list[Array]) -> Array:
    """A run that has stopped keeps its last figures."""
    iterations = np.unique(np.concatenate([steps[:, 0] for steps in histories]))
    iterations = iterations[iterations >= max(steps[0, 0] for steps in histories)]
    held = [steps[np.searchsorted(steps[:, 0], iterations, "right") - 1] for steps in histories]
    mean = np.mean(held, axis=0)
    mean[:, 0] = iterations
    return mean
