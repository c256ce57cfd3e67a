"""The files that paths, patterns, folders and zip archives stand for."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from urllib.parse import unquote

import pyarrow as pa

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.wording import counted, listed
from rcpsim.scenarios.logs.formats.unpacking import ZIP, members, reading, starts_with
from rcpsim.scenarios.paths import user_path

_NO_LOG = re.compile(
    r"(?i)(readme|licen[cs]e|manifest|checksums?|(md5|sha\d+)sums|thumbs|desktop)(\..*)?"
    r"|.*\.(md|rst|html?|pdf|png|jpe?g|svg|docx?|toml|ya?ml|py|sh|sql|ipynb|crc|md5|sha\d+)"
)
_HIDDEN = (".", "_", "~$")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class LogFile:
    """A file, or a `member` of an archive. `label` names it in messages.

    `keys` are the columns and values that folders such as day=2031-03-01 give it.
    """

    path: Path
    member: str | None
    label: str
    keys: tuple[tuple[str, str], ...] = ()


def list_files(sources: Sequence[str | os.PathLike[str]], notes: list[str]) -> list[LogFile]:
    """The files of `sources`, each once. Those of a folder are in the order of their names."""
    files: dict[tuple[str, str | None], LogFile] = {}
    skipped: list[str] = []
    paths = [path for source in sources for path in _matching(user_path(source))]
    for path in paths:
        with located(path), reading(path):
            label = PurePath(path if len(paths) > 1 else "")
            found = list(
                _in_folder(path, label, skipped) if path.is_dir() else _in(path, label, skipped)
            )
            if not found:
                raise InputError("there is no log in it")
        for file in found:
            files.setdefault((os.path.realpath(file.path), file.member), file)
    if skipped:
        notes.append(f"Skipped {counted(len(skipped), 'file')} by name: {listed(skipped, 5)}.")
    return list(files.values())


def _matching(path: Path) -> list[Path]:
    """The paths that a pattern matches, for Python and for shells that don't expand one."""
    if os.path.lexists(path) or not re.search(r"[*?\[]", str(path)):
        return [path]
    found = glob.glob(str(path), recursive=True)  # noqa: PTH207 (Path's takes no absolute pattern)
    return [Path(name) for name in sorted(found, key=_natural)] or [path]


def _in_folder(folder: Path, label: PurePath, skipped: list[str]) -> Iterator[LogFile]:
    import pyarrow.dataset

    # With a schema given, Arrow lists the files without opening any.
    found = pyarrow.dataset.dataset(folder.absolute(), pa.schema([]), ignore_prefixes=["."]).files
    paths = [Path(name) for name in sorted(found, key=_natural)]
    results = {path.parent for path in paths if path.name == "run.json"}
    for path in paths:
        inner = PurePath(os.path.relpath(path, folder))
        if results.isdisjoint(path.parents) and _is_log(inner, skipped):
            with located(inner):
                yield from _in(path, label / inner, skipped)


def _in(path: Path, label: PurePath, skipped: list[str]) -> Iterator[LogFile]:
    """The file itself, or the members of a zip archive."""
    names = members(path) if starts_with(path, (ZIP, b"PK\x05\x06")) else None
    if names is None:
        yield LogFile(path.absolute(), None, label.as_posix(), _keys(label))
        return
    for name in sorted(names, key=_natural):
        if _is_log(PurePath(name), skipped):
            yield LogFile(path.absolute(), name, (label / name).as_posix(), _keys(label / name))


def _is_log(name: PurePath, skipped: list[str]) -> bool:
    if any(part.startswith(_HIDDEN) and "=" not in part for part in name.parts):
        return False
    if _NO_LOG.fullmatch(name.name):
        skipped.append(name.as_posix())
        return False
    return True


def _keys(name: PurePath) -> tuple[tuple[str, str], ...]:
    pairs = (part.partition("=") for part in name.parent.parts)
    found = {unquote(key): unquote(value) for key, equals, value in pairs if key and equals}
    return tuple((key, "" if value == _HIVE_NULL else value) for key, value in found.items())


def _natural(name: str) -> list[str | int]:
    """A key that puts part-2 before part-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
