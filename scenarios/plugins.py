"""Finding the user's own class that a kind of the form "module:Class" names."""

import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from rcpsim.mechanisms.component import MODULE_MARK, Component
from rcpsim.mechanisms.errors import InputError, suggest
from rcpsim.mechanisms.guards import LIBRARIES, describe_failure


@dataclass(frozen=True)
class _Loaded:
    folder: Path
    file: Path
    digest: str


# The modules that were loaded from beside a scenario, with those that they imported from there.
_loaded: dict[str, _Loaded] = {}


def plugin_class(kind: str, family: type[Component], folder: Path) -> Any:
    """The subclass of `family` that `kind` names, from a file in `folder` or else installed."""
    module_name, _, class_name = (part.strip() for part in kind.rpartition(":"))
    module_name = module_name.removesuffix(".py")
    if not all(module_name.split(".")) or not class_name.isidentifier():
        raise InputError(f"a kind of your own is written 'module:Class', got {kind!r}")
    module = _import(module_name, folder.resolve())
    if not hasattr(module, class_name):
        own = [name for name, item in vars(module).items() if _is_usable(item, family)]
        raise InputError(f"{module_name} has no class {class_name!r}. {suggest(class_name, own)}")
    cls = getattr(module, class_name)
    if not (isinstance(cls, type) and issubclass(cls, family)):
        package = family.__module__.rpartition(".")[0]
        raise InputError(f"{kind} must be a subclass of {package}.{family.__name__}")
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        raise InputError(f"{kind} must define {' and '.join(missing)}")
    return cls


def user_modules(classes: Iterable[type]) -> dict[str, str]:
    """The modules behind `classes` that aren't installed, with those loaded from the same folders.

    Each comes with a digest of its source, which is "" if it has none, as in a notebook.
    """
    found, folders = {}, set()
    for name in {base.__module__ for cls in classes for base in cls.__mro__}:
        file = _file(name)
        if name == "__main__":
            found[name] = file_digest(file)
        if file.name and not name.startswith("rcpsim.") and not str(file).startswith(LIBRARIES):
            depth = name.count(".") + (file.stem == "__init__")
            folders.add(file.parents[min(depth, len(file.parents) - 1)])
    for name in list(sys.modules) if folders else ():
        if any(_lives_in(name, folder) for folder in folders):
            found[name] = _loaded[name].digest if name in _loaded else file_digest(_file(name))
    return found


def file_digest(file: Path) -> str:
    """A digest of the file's bytes, and "" if it can't be read."""
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return ""


def _is_usable(item: object, family: type[Component]) -> bool:
    return isinstance(item, type) and issubclass(item, family) and not inspect.isabstract(item)


def _import(name: str, folder: Path) -> ModuleType:
    _forget_stale(folder)
    file = folder / f"{name}.py"
    before, writes_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # Cached bytecode misses an edit of the same length within the same second.
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        return _import_file(file) if file.is_file() else importlib.import_module(name)
    except SyntaxError as error:
        place = f"{Path(error.filename or name).name}, line {error.lineno}"
        raise InputError(f"{place}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(f"there is no file {file} and no installed module {name!r}") from None
        raise InputError(f"importing {name} {describe_failure(error)}") from error
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes_bytecode
        for new in set(sys.modules) - before:
            if _lives_in(new, folder):
                _loaded[new] = _Loaded(folder, _file(new), file_digest(_file(new)))


def _import_file(file: Path) -> ModuleType:
    """Load under a name of its own, so that it can't hide or be hidden by another module."""
    tag = hashlib.sha256(bytes(file)).hexdigest()[:8]
    name = f"{file.stem}{MODULE_MARK}{tag}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _file(name: str) -> Path:
    return Path(getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or "")


def _lives_in(name: str, folder: Path) -> bool:
    # A virtual environment may lie in the folder too; its modules don't start at the top.
    home = str(folder / name.partition(MODULE_MARK)[0].partition(".")[0])
    return not name.startswith("rcpsim.") and str(_file(name)).startswith(
        (f"{home}.py", home + os.sep)
    )


def _forget_stale(folder: Path) -> None:
    """Drop this folder's modules if one was edited, and another's if one could hide a namesake."""
    stale = {
        item.folder
        for name, item in _loaded.items()
        if (
            item.digest != file_digest(item.file)
            if item.folder == folder
            else MODULE_MARK not in name
        )
    }
    for name in [name for name, item in _loaded.items() if item.folder in stale]:
        del _loaded[name]
        sys.modules.pop(name, None)
