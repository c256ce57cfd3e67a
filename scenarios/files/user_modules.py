"""Keeping track of the modules that are a user's own, and not installed."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rcpsim.mechanisms.support.component import MODULE_MARK
from rcpsim.mechanisms.support.guards import LIBRARIES


@dataclass(frozen=True)
class Source:
    """A module's file and its bytes. They are None if there is no file, as in a notebook."""

    file: Path
    code: bytes | None

    @classmethod
    def at(cls, file: Path) -> "Source":
        with suppress(OSError):
            return cls(file, file.read_bytes())
        return cls(file, None)


# The modules loaded from beside a scenario: the folder, and the source as it was then.
_loaded: dict[str, tuple[Path, Source]] = {}


def is_users(module: str) -> bool:
    """Whether the module is neither rcpsim's nor installed."""
    file = _file(module)
    ours = module.startswith("rcpsim.") or str(file).startswith(LIBRARIES)
    return module == "__main__" or (bool(file.name) and not ours)


def user_modules(classes: Iterable[type]) -> dict[str, Source]:
    """The user's modules behind `classes`, with the others loaded from the same folders."""
    found, folders = {}, set()
    for name in filter(is_users, {base.__module__ for cls in classes for base in cls.__mro__}):
        found[name] = Source.at(file := _file(name))
        if file.name:
            depth = name.count(".") + (file.stem == "__init__")
            folders.add(file.parents[min(depth, len(file.parents) - 1)])
    for name in list(sys.modules) if folders else ():
        if any(_lives_in(name, folder) for folder in folders):
            found[name] = _loaded[name][1] if name in _loaded else Source.at(_file(name))
    return found


def remember(names: Iterable[str], folder: Path) -> None:
    """Note those of the newly imported modules that came from `folder`."""
    for name in names:
        if _lives_in(name, folder):
            _loaded[name] = folder, Source.at(_file(name))


def forget_stale(folder: Path) -> None:
    """Drop this folder's modules if one was edited, and another's if one hides a namesake here."""

    def is_stale(name: str, home: Path, source: Source) -> bool:
        if home == folder:
            return source != Source.at(source.file)
        top = name.partition(".")[0]
        return (folder / top).is_dir() or (folder / f"{top}.py").exists()

    stale = {home for name, (home, source) in _loaded.items() if is_stale(name, home, source)}
    for name in [name for name, (home, _) in _loaded.items() if home in stale]:
        del _loaded[name]
        sys.modules.pop(name, None)
        # A package without an __init__.py has no file, and so was never noted.
        while "." in name and not _file(name := name.rpartition(".")[0]).name:
            sys.modules.pop(name, None)


def _file(name: str) -> Path:
    return Path(getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or "")


def _lives_in(name: str, folder: Path) -> bool:
    # A virtual environment may lie in the folder too; its modules don't start at the top.
    home = str(folder / name.partition(MODULE_MARK)[0].partition(".")[0])
    homes = f"{home}.py", home + os.sep
    return not name.startswith("rcpsim.") and str(_file(name)).startswith(homes)
