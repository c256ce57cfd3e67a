"""The folder given to --out: who may write to it, and how results arrive in it."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from rcpsim.mechanisms import InputError
from rcpsim.sim.running.checkpoints import Checkpoints, atomic_file

MANIFEST = "run.json"
_UNFINISHED = ".rcpsim-unfinished"
_LOCK = ".rcpsim-lock"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands from writing to `folder`. The system ends the lock with its process."""
    file = folder / _LOCK
    lock = filelock.FileLock(file, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder}: the folder is in use by another rcpsim command. "
            "Wait for that to end, or choose another folder"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and removes it on release.
            file.unlink()
        lock.release()


@contextmanager
def claimed(path: Path, fingerprint: str, *, force: bool) -> Iterator["OutputFolder"]:
    """The folder, locked. A failure leaves no trace, unless there is finished work to resume."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file, not a folder")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    try:
        with locked(path):
            try:
                yield OutputFolder(path, fingerprint, force=force)
            finally:
                _remove_if_empty(path / _UNFINISHED / fingerprint, path / _UNFINISHED)
    finally:
        _remove_if_empty(*[path] * is_new)


def _remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


class OutputFolder:
    """A folder `claimed` for the run with this fingerprint.

    It must be new, empty, or hold only the same run, unless `force` is set. Even then earlier
    results stay until the new ones are whole, and files of other names are left alone.
    """

    def __init__(self, path: Path, fingerprint: str, *, force: bool) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._work = path / _UNFINISHED / fingerprint
        if not force and (obstacle := self._obstacle()):
            raise InputError(f"{path}: {obstacle}. Choose another folder, or use --force")
        self._work.mkdir(parents=True, exist_ok=True)
        self.checkpoints = Checkpoints(self._work)

    def publish(self, write: Callable[[Path], None], inputs: Sequence[Path]) -> None:
        """Have `write` fill a draft folder, MANIFEST included, and move its files into place."""
        draft = self._work / "draft"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        write(draft)
        names = sorted(file.name for file in draft.iterdir() if file.name != MANIFEST)
        manifest = json.loads((draft / MANIFEST).read_bytes())
        manifest |= {"fingerprint": self._fingerprint, "files": names}
        with atomic_file(draft / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=2).encode())
        for name in names:
            with (draft / name).open("rb+") as written:
                os.fsync(written.fileno())
        # The manifest goes first and comes last, so that a half-changed folder never loads. In
        # between, its copy tells a resumed run which files are its own.
        outdated = self._stored(self._path)[1]
        for file in (self._path / name for name in [*names, *outdated]):
            if file.exists() and any(read.exists() and read.samefile(file) for read in inputs):
                raise InputError(f"{file}: the results would overwrite this log. Move it first")
        shutil.copyfile(draft / MANIFEST, self._work / MANIFEST)
        for name in [MANIFEST, *outdated]:
            (self._path / name).unlink(missing_ok=True)
        for name in [*names, MANIFEST]:
            (draft / name).replace(self._path / name)
        shutil.rmtree(self._path / _UNFINISHED)

    def _obstacle(self) -> str | None:
        fingerprint, files = self._stored(self._path)
        own = {MANIFEST, *files} if fingerprint else set()
        own |= {_UNFINISHED, _LOCK, *_LITTER, *self._stored(self._work)[1]}
        own |= {draft.name for draft in self._path.glob(".*.draft")}
        if others := sorted({file.name for file in self._path.iterdir()} - own):
            return f"the folder holds {others[0]!r}, which this run didn't write"
        runs = {fingerprint, *(work.name for work in self._work.parent.glob("*"))}
        if runs - {"", self._fingerprint}:
            return (
                "the folder holds the results of a different run "
                "(the scenario, an option, a plug-in, a log or the software differs)"
            )
        return None

    @staticmethod
    def _stored(folder: Path) -> tuple[str, list[str]]:
        """The fingerprint and file names in the folder's manifest, if it has one of ours."""
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            files = [name for name in manifest["files"] if (folder / name).parent == folder]
            return str(manifest["fingerprint"]), files
        except (OSError, ValueError, KeyError, TypeError):
            return "", []
