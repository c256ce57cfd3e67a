"""The folder given to --out: who may write to it, and how results arrive in it."""

import json
import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from rcpsim.mechanisms import InputError
from rcpsim.sim.running.checkpoints import Checkpoints, atomic_file

MANIFEST = "run.json"
_UNFINISHED = ".rcpsim-unfinished"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


class OutputFolder:
    """A folder claimed for the run with this fingerprint.

    It must be new, empty, or hold only the same run, unless `force` is set. Even then earlier
    results stay until the new ones are whole, and files of other names are left alone.
    """

    def __init__(self, path: Path, fingerprint: str, *, force: bool) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._work = path / _UNFINISHED / fingerprint
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: this is a file, not a folder")
        if not force and (obstacle := self._obstacle()):
            raise InputError(f"{path}: {obstacle}. Choose another folder, or use --force")
        self._is_new = not path.exists()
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

    def abandon(self) -> None:
        """After a failure, leave no trace unless there is finished work to resume."""
        empties = [self._work, self._work.parent, *[self._path] * self._is_new]
        for folder in empties:
            if folder.is_dir() and not any(folder.iterdir()):
                folder.rmdir()

    def _obstacle(self) -> str | None:
        if not self._path.exists():
            return None
        fingerprint, files = self._stored(self._path)
        own = {MANIFEST, *files} if fingerprint else set()
        own |= {_UNFINISHED, *_LITTER, *self._stored(self._work)[1]}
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
