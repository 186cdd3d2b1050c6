import re

import pytest

from tests.support.command import contents, edit, launch

FAULTS = {
    "unknown link": (
        "vehicles.csv",
        "14th_wbT out_14th_W,3.2",
        "14th_wbX out_14th_W,3.2",
        r"vehicles.csv, line 2: unknown link '14th_wbX'.*add it",
    ),
    "broken path": (
        "vehicles.csv",
        "14th_wbT out_14th_W,3.2",
        "out_14th_W,3.2",
        r"vehicles.csv, line 2: the path does not connect.*Add the links",
    ),
    "unserved link": (
        "phases.csv",
        "11th_nbT 11th_nbR",
        "11th_nbR",
        r"links.csv, line 19: vehicle .* needs link '11th_nbT'.*list it as protected",
    ),
    "minimum above maximum": (
        "phases.csv",
        "10th,ns,5,",
        "10th,ns,55,",
        r"phases.csv, line 3: min_green_s \(55\) is above max_green_s \(50\). Lower",
    ),
    "repeated id": (
        "vehicles.csv",
        "\n11,0,",
        "\n2,0,",
        r"line 3: vehicle_id '2' is also on line 2",
    ),
    "negative departure": ("vehicles.csv", "\n11,0,", "\n11,-4,", r"line 3: depart_s is '-4'"),
    "departure in epoch milliseconds": (
        "vehicles.csv",
        "\n11,0,",
        "\n11,1163030500000,",
        r"line 3: depart_s .* epoch",
    ),
    "fractional travel time": (
        "links.csv",
        ",2,1800,",
        ",2.5,1800,",
        r"line 2: free_flow_s is '2.5'. Write a whole",
    ),
    "missing column": (
        "links.csv",
        "storage_veh",
        "storage",
        r"no column 'storage_veh'. Is it 'storage'",
    ),
    "newer format": (
        "scenario.toml",
        "format = 1",
        "format = 9",
        r"scenario.toml, line 1: format is 9.*upgrade",
    ),
    "endless horizon": (
        "scenario.toml",
        "1400",
        "99999999999",
        r"scenario.toml, line 3: horizon_s .* 1,209,600",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_gets_one_message_with_file_line_and_remedy(name, folder, tmp_path, cli):
    file, old, new, message = FAULTS[name]
    edit(folder / file, old, new)
    for done in (cli("check", folder), cli("run", folder, "--out", tmp_path / "out")):
        assert done.status == 2
        assert re.search(message, done.err)
        assert len(done.err.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_check_lists_every_fault_at_once(folder, cli):
    for name in (
        "unknown link",
        "minimum above maximum",
        "fractional travel time",
        "unserved link",
    ):
        edit(folder / FAULTS[name][0], *FAULTS[name][1:3])
    assert cli("check", folder).err.startswith("error: 4 faults:")


def test_a_file_that_cannot_be_read_hides_no_fault_of_the_others(folder, cli):
    edit(folder / "scenario.toml", "format = 1", "format =")
    edit(folder / "phases.csv", "yellow_s,all_red_s", "amber,red")
    for name in ("unknown link", "fractional travel time"):
        edit(folder / FAULTS[name][0], *FAULTS[name][1:3])
    said = cli("check", folder).err
    assert said.startswith("error: 4 faults:")
    assert "no column 'yellow_s' or 'all_red_s'" in said


def test_many_faults_in_one_file_leave_room_for_those_of_the_next(folder, cli):
    links = folder / "links.csv"
    links.write_text(re.sub(r"(?m)^((?:[^,]*,){4})\d+,\d+", r"\1x,y", links.read_text()))
    edit(folder / "vehicles.csv", *FAULTS["repeated id"][1:3])
    said = cli("check", folder).err
    assert re.search(r"and \d+ more in .*links.csv", said)
    assert "is also on line 2" in said


def test_epoch_times_are_a_warning_unless_they_would_set_the_horizon(folder, tmp_path, cli):
    edit(folder / "vehicles.csv", "\n11,0,", "\n11,1163030500,")
    done = cli("run", folder, "--out", tmp_path / "out", "--iterations", 1, report=True)
    assert (done.status, "1 departures look like epoch times" in done.err) == (0, True)
    edit(folder / "scenario.toml", "horizon_s = 1400", "")
    done = cli("check", folder)
    assert (done.status, "looks like an epoch time" in done.err) == (2, True)


@pytest.mark.parametrize(("load", "warned"), [(0.7, False), (3.5, True)])
def test_demand_above_a_signals_capacity_is_noticed(load, warned, tmp_path, cli):
    cli("generate", "corridor", "--hours", 0.5, "--load", load, "--out", tmp_path / "made")
    assert ("Demand at signal" in cli("check", tmp_path / "made").err) == warned


def test_check_warns_of_what_is_only_suspicious(folder, cli):
    edit(folder / "links.csv", "14th_E_in,1,5400", "14th_E_in,1,54")
    edit(folder / "scenario.toml", "horizon_s = 1400", "horizon_s = 800\nyelow_factor = 1")
    done = cli("check", folder)
    assert done.status == 0
    for words in (
        "need link 'in_14th_E'",
        "depart at or after the horizon",
        "Did you mean 'yellow_factor'",
    ):
        assert words in done.err


def test_under_mpiexec_the_message_comes_once_and_nothing_is_overwritten(folder, tmp_path, cli):
    out = tmp_path / "out"
    cli("run", folder, "--out", out, "--method", "actuated")
    before = contents(out)
    edit(folder / "phases.csv", *FAULTS["minimum above maximum"][1:3])
    for arguments in (("run", folder, "--out", out, "--fresh"), ("run", "--nonsense")):
        done = launch(*arguments, ranks=3)
        assert (done.returncode, done.stderr.count("error:")) == (2, 1)
    assert contents(out) == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("iteratons = 5", "line 2: unknown key 'iteratons'. Did you mean 'iterations'?"),
        ('method = "hybird"', "Did you mean 'hybrid'?"),
        ("seed = -1", "line 2: seed is -1"),
        ("time_limit = nan", "above 0"),
        ("iterations =", "not valid TOML"),
        ('method = "paper"\ntiming = "independent"', "needs generalized timing"),
    ],
)
def test_a_faulty_job_is_explained(line, message, folder, cli):
    job = folder.parent / "job.toml"
    job.write_text(f'scenario = "peachtree"\n{line}\n')
    done = cli("run", job, "--out", folder.parent / "out")
    assert (done.status, message in done.err) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "10th,ns_left,40,",
            "10th,ns_left,41,",
            "line 3: this row of signal '10th' starts at 41 s, but must start at 40",
        ),
        ("10th,ns_left,40,", "10th,ew,40,", "line 3: signal '10th' repeats the phase before"),
        ("10th,ns_left,40,", "10th,sn,40,", "line 3: signal '10th' has no phase 'sn'"),
        ("10th,ns,1384,16,", "10th,ns,1384,6,", "ends at 1390 s, before the horizon"),
    ],
)
def test_a_faulty_plan_is_explained(old, new, message, folder, cli):
    edit(folder / "field_plan.csv", old, new)
    done = cli("evaluate", folder, folder / "field_plan.csv", "--out", folder.parent / "out")
    assert (done.status, message in done.err) == (2, True)


@pytest.mark.parametrize(
    "limit",
    [
        "formats.text.LARGEST_FILE_BYTES",
        "formats.table.MOST_ROWS",
        "formats.network_csv._MOST_LINKS",
        "model.limits.MOST_VISITS",
        "model.limits.MOST_LINK_SECONDS",
    ],
)
def test_a_scenario_over_a_limit_is_refused(limit, folder, cli, monkeypatch):
    monkeypatch.setattr(f"hpcsignal.{limit}", 50)
    done = cli("check", folder)
    assert (done.status, "the limit of" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        *(
            (("--method", method, "--cycle", 90, "--time-limit", 0.1), 0, "does not use cycle_s")
            for method in ("fixed-time", "actuated", "rolling", "hybrid")
        ),
        (("--method", "actuated", "--sees", "turns"), 2, "takes no sees. Use method 'rolling'"),
        (("--coordinate", "10th"), 2, "Use method 'cyclic'"),
        (("--method", "cyclic", "--coordinate", "10th"), 2, "no signal that runs free"),
        (("--method", "actuated", "--iterations", 3), 0, "does not use iterations"),
        (("--method", "fixed-time", "--seed", 3), 0, "does not use seed"),
        (("--method", "actuated", "--arterial", "10th", "11th"), 0, "does not use arterial"),
    ],
)
def test_an_option_that_the_method_has_no_use_for_is_not_ignored(
    flags, status, words, folder, cli, tmp_path
):
    done = cli("run", folder, *flags, "--out", tmp_path / "run")
    assert (done.status, words in done.err) == (status, True)
