"""Finding the user's own class that a kind of the form "module:Class" names."""

import hashlib
import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from rcpsim.mechanisms.support.component import MODULE_MARK, Component, public_package
from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.guards import describe_failure
from rcpsim.scenarios.files.user_modules import forget_stale, remember
from rcpsim.scenarios.paths import user_path


def plugin_class(kind: str, family: type[Component], folder: Path) -> Any:
    """The subclass of `family` that `kind` names, from a file in `folder` or else installed."""
    module_name, _, class_name = (part.strip() for part in kind.rpartition(":"))
    path = user_path(module_name)
    folder, module_name = folder / path.parent, path.name.removesuffix(".py")
    if not all(module_name.split(".")) or not class_name.isidentifier():
        raise InputError(f"a kind of your own is written 'module:Class', got {kind!r}")
    module = _import(module_name, folder.resolve())
    if not hasattr(module, class_name):
        own = [name for name, item in vars(module).items() if _is_usable(item, family)]
        raise InputError(f"{module_name} has no class {class_name!r}. {suggest(class_name, own)}")
    cls = getattr(module, class_name)
    if not (isinstance(cls, type) and issubclass(cls, family)):
        raise InputError(f"{kind} must be a subclass of {public_package(family)}.{family.__name__}")
    if missing := sorted(getattr(cls, "__abstractmethods__", ())):
        raise InputError(f"{kind} must define {' and '.join(missing)}")
    return cls


def _is_usable(item: object, family: type[Component]) -> bool:
    return isinstance(item, type) and issubclass(item, family) and not inspect.isabstract(item)


def _import(name: str, folder: Path) -> ModuleType:
    forget_stale(folder)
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
        remember(set(sys.modules) - before, folder)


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
