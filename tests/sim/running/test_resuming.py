import errno
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from rcpsim.mechanisms import InputError
from rcpsim.sim import fit, load_result, run
from rcpsim.sim.reporting import report
from rcpsim.sim.running import runner

# The pause lets the units before it be saved.
PAUSE = "import time; time.sleep(0.25)"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(report, "_save", lambda picture, folder: "")


def broken_off(project, out):
    project.at_fit(4, PAUSE)
    project.at_fit(6, "raise KeyboardInterrupt")
    with pytest.raises(KeyboardInterrupt):
        run(project.scenario, out=out, jobs=1)
    project.fits_since_last_asked()


@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_run_resumes_with_the_same_result(project, program, tmp_path, name, code):
    out = tmp_path / "out"
    project.at_fit(4, PAUSE)
    project.at_fit(6, f"os.kill(os.getpid(), signal.{name})")
    words = [*program, "run", project.scenario, "--out", out, "--jobs", "1"]
    stopped = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert stopped.returncode == code
    assert "Traceback" not in stopped.stderr
    with pytest.raises(InputError, match="not finished results"):
        load_result(out)
    project.fits_since_last_asked()
    run(project.scenario, out=out)
    assert project.fits_since_last_asked() <= 4
    assert load_result(out).bidders.equals(run(project.scenario).bidders)
    assert not list(out.glob(".*"))


@pytest.mark.parametrize(
    ("function", "calls"), [("fsync", (1, 2, 4, 9)), ("replace", (1, 4, 7, 10))]
)
def test_a_full_disk_at_any_step_loses_nothing(
    project, cli, tmp_path, monkeypatch, function, calls
):
    expected = cli("run", project.scenario, "--json").out
    owner = os if function == "fsync" else Path
    real = getattr(owner, function)
    for call in calls:
        countdown = iter(range(call - 1))

        def failing(*args, countdown=countdown):
            if next(countdown, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*args)

        words = "run", project.scenario, "--json", "--out", tmp_path / str(call)
        with monkeypatch.context() as patch:
            patch.setattr(owner, function, failing)
            failed = cli(*words)
        assert (failed.code, failed.out) == (1, "")
        assert "No space left on device" in failed.err
        assert cli(*words).out == expected


def test_a_damaged_checkpoint_is_done_again(project, tmp_path):
    broken_off(project, tmp_path / "out")
    for file in (tmp_path / "out").rglob("*.npz"):
        file.write_bytes(file.read_bytes()[:200])
    resumed = run(project.scenario, out=tmp_path / "out")
    assert project.fits_since_last_asked() == 8
    assert resumed.stages.equals(run(project.scenario).stages)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("s.toml", "300", "301"),
        ("mine.py", "median", "mean"),
        ("shares.py", "1.0", "0.9"),
        ("bids.csv", "3.5", "4.5"),
    ],
)
def test_a_changed_input_is_never_mixed_with_old_work(project, tmp_path, file, old, new):
    out, changed = tmp_path / "out", project.scenario.with_name(file)
    broken_off(project, out)
    changed.write_text(changed.read_text().replace(old, new))
    with pytest.raises(InputError, match="a different run"):
        run(project.scenario, out=out)
    assert run(project.scenario, out=out, force=True).stages.equals(run(project.scenario).stages)


def test_a_folder_with_anything_else_needs_force(project, write, tmp_path):
    notes = write("out/notes.txt", "mine")
    with pytest.raises(InputError, match=r"holds 'notes\.txt'.*--force"):
        run(project.scenario, out=notes.parent)
    assert list(notes.parent.iterdir()) == [notes]
    with pytest.raises(InputError, match="is a file"):
        run(project.scenario, out=notes, force=True)
    first = run(project.scenario, out=notes.parent, force=True)

    project.at_fit(1, "1 / 0")
    with pytest.raises(InputError, match="ZeroDivisionError"):
        run(project.scenario, out=notes.parent, force=True, seed=5)
    assert load_result(notes.parent).to_json() == first.to_json()
    assert notes.read_text() == "mine"


def test_a_run_that_fails_at_once_leaves_no_folder(project, tmp_path):
    project.at_fit(1, "1 / 0")
    with pytest.raises(InputError):
        run(project.scenario, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_short_work_starts_no_process(project, monkeypatch):
    monkeypatch.delattr(runner, "in_processes")
    monkeypatch.setattr(runner, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    assert len(run(project.scenario).summary) == 2


def test_data_that_a_plug_in_read_on_import_is_never_mixed(project, program, tmp_path):
    broken_off(project, tmp_path / "out")
    project.scenario.with_name("share.txt").write_text("0.6")
    words = [*program, "run", project.scenario, "--out", tmp_path / "out"]
    assert "a different run" in subprocess.run(words, capture_output=True, text=True).stderr


def test_results_never_overwrite_the_log(write):
    log = write("own/summary.csv", "auction,bidder,bid\n1,a,1\n1,b,2\n2,a,3\n")
    before = log.read_bytes()
    with pytest.raises(InputError, match="would overwrite this log"):
        fit(log, lam=1, out=log.parent, force=True)
    assert log.read_bytes() == before


def test_a_home_folder_in_the_path(project, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert run(project.scenario, out="~/res").to_json() == load_result("~/res").to_json()
    assert (tmp_path / "res/run.json").exists()
