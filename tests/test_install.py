import json
import subprocess
import sys
import zipfile

import pytest

pytestmark = pytest.mark.install

LAYERS = ["sim", "agents", "mechanisms", "scenarios"]


def call(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options)


def test_the_wheel_is_whole_and_works_beside_a_users_agents_file(root, tmp_path):
    """It is built from a git URL, so it holds what is committed."""
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, f"git+{root.as_uri()}")
    [wheel] = tmp_path.glob("*.whl")
    committed = call(
        "git", "ls-tree", "-r", "--name-only", "HEAD", *LAYERS, cwd=root
    ).stdout.split()
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {f"rcpsim/{name}" for name in committed}

    call(sys.executable, "-m", "venv", tmp_path / "venv")
    call(tmp_path / "venv/bin/pip", "install", wheel)
    (tmp_path / "agents.py").write_text("raise SystemExit('the wrong agents')")
    words = (
        "-W",
        "error",
        tmp_path / "venv/bin/rcpsim",
        "run",
        "quickstart",
        "--json",
        "--out",
        "out",
    )
    done = call(tmp_path / "venv/bin/python", *words, cwd=tmp_path, env={"PYTHONPATH": "."})
    assert len(json.loads(done.stdout)) == 5
    assert [line.split()[0] for line in done.stderr.splitlines()] == ["Report:", "In"]
