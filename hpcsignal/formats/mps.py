"""Writing the MILP as MPS."""

import os
import shutil
import tempfile
from pathlib import Path

import highspy

from hpcsignal.control.repeating import build_control, with_existing_plan
from hpcsignal.formats.files import replacing
from hpcsignal.methods.exact.formulation import Formulation
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario


def write_mps(path: Path, scenario: Scenario, options: Options) -> None:
    scenario = with_existing_plan(scenario, options)
    solver = Formulation(scenario, options, build_control(scenario, options)).program.solver()
    with tempfile.TemporaryDirectory() as folder, replacing(path) as draft:
        # HiGHS takes the format from the name's ending.
        written = Path(folder, "model.mps")
        if solver.writeModel(str(written)) == highspy.HighsStatus.kError or _is_cut(written):
            raise OSError(f"HiGHS could not write the whole model to {Path(folder).parent}")
        with written.open("rb") as source, draft.open("wb") as target:
            shutil.copyfileobj(source, target)


def _is_cut(path: Path) -> bool:
    """HiGHS does not notice when a write fails."""
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 16, 0))
        return not file.read().rstrip().endswith(b"\nENDATA")
