import json
import socket
import subprocess
import sys
import time

import pytest

from rcpsim.mechanisms import InputError
from rcpsim.sim import run, tradeoff
from rcpsim.sim.running import cluster

DIE = "os.kill(os.getpid(), signal.SIGKILL)"


@pytest.fixture
def scheduler(tmp_path):
    """A real scheduler and two workers on loopback, in a folder that isn't the user's."""
    folder = tmp_path / "cluster"
    folder.mkdir()
    file, started = folder / "scheduler.json", []

    def start(*words):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file]
        command = [
            sys.executable,
            "-m",
            "dask",
            *words,
            *common,
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        started.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        deadline = time.monotonic() + 90
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in started:
            process.kill()
            process.wait()


def check_spreading(project, **where):
    alone = run(project.scenario, jobs=1)
    study = tradeoff(project.scenario, jobs=1)
    assert tradeoff(project.scenario, **where).to_json() == study.to_json()

    project.fits_since_last_asked()
    project.at_fit(3, DIE)
    spread = run(project.scenario, **where)
    assert project.fits_since_last_asked() > 8  # What the killed worker held was done again.
    assert spread.bidders.equals(alone.bidders)
    assert spread.stages.equals(alone.stages)

    project.at_fit(1, "1 / 0")
    place = r"s\.toml: mechanism 'mine:Mine', replication \d, stage 2: Mine\.fit raised "
    with pytest.raises(InputError, match=place + r"ZeroDivisionError \(mine\.py, line 22\)"):
        run(project.scenario, **where)


def test_processes_give_the_same_bits_even_if_one_is_killed(project):
    check_spreading(project, jobs=2)


def test_dask_gives_the_same_bits_even_if_a_worker_is_killed(project, scheduler):
    check_spreading(project, scheduler=scheduler)


def test_a_scheduler_that_does_not_answer(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = cli("run", "quickstart", "--scheduler", f"127.0.0.1:{unused.getsockname()[1]}")
    assert done.code == 2
    assert "no Dask scheduler answers" in done.err


def test_a_script_without_a_main_guard(write):
    script = write(
        "script.py",
        """
        from rcpsim.agents import Bidder, Uniform
        from rcpsim.mechanisms import Mechanism
        from rcpsim.scenarios import Scenario
        from rcpsim.sim import run

        class Half(Mechanism):
            def fit(self, bids, rng):
                return 0.5

        scenario = Scenario([Bidder("b", Uniform())], [Half()], stages=2)
        print(run(scenario, jobs=2).summary["price"][0])
        """,
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("0.5\n", "")


@pytest.mark.parametrize(
    ("head", "member", "price"),
    [
        ("@functools.cache\ndef known(): return {price}", "", "known()"),
        ("from cached import known", "", "known()"),
        ("import bare.cached", "", "bare.cached.known()"),
        ("", "@functools.cached_property\n def known(self): return {price}", "self.known"),
    ],
)
def test_code_that_pickles_only_by_name_travels_too(write, head, member, price):
    scenario = (
        "stages = 2\n[[bidders]]\nname = 'b'\nvalues = 'uniform'\n[[mechanisms]]\nkind = 'mine:M'"
    )
    for expected in (1, 2):  # The second time, the workers hold the old code.
        for name in ("cached.py", "bare/cached.py"):
            write(name, f"import functools\n@functools.cache\ndef known(): return {expected}")
        code = (
            f"import functools\nfrom rcpsim.mechanisms import Mechanism\n{head}\n"
            f"class M(Mechanism):\n {member}\n def fit(self, bids, rng): return {price}"
        )
        write("mine.py", code.format(price=expected))
        assert run(write("s.toml", scenario), jobs=2).summary["price"][0] == expected
