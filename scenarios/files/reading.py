"""Finding and reading scenario files, the bundled ones included."""

import codecs
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any, TypeAlias

from rcpsim.mechanisms.support.errors import InputError, located, suggest
from rcpsim.scenarios import limits
from rcpsim.scenarios.files.tables import build_scenario
from rcpsim.scenarios.paths import user_path
from rcpsim.scenarios.scenario import Scenario

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str]

_BUNDLED = Path(__file__).parents[1] / "bundled"
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_MORE = rf"(?:[ \t]*+\.[ \t]*+{_PART})"
# A key stands at the start of a line, of a header or of an entry in an inline table.
_LONG_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t[]*+({_PART}{_MORE}{{{limits.KEY_PARTS.most},}}+)")
_TABLE_MAKER = re.compile(
    rf"(?m)^[ \t]*+\[[ \t[]*+{_PART}{_MORE}*+[ \t]*+\]|(?:^|[{{,])[ \t]*+{_PART}{_MORE}++[ \t]*+="
)


def bundled_files() -> dict[str, Path]:
    """The bundled scenarios, by name."""
    return {file.stem: file for file in sorted(_BUNDLED.glob("*.toml"))}


def load_scenario(source: ScenarioLike) -> Scenario:
    """The scenario in a TOML file, or the bundled one of that name. A Scenario is kept as is."""
    if isinstance(source, Scenario):
        return source
    table, folder, name = read_tables(source)
    with located(name):
        return build_scenario(table, folder, name)


def read_tables(source: object) -> tuple[dict[str, Any], Path, str]:
    """What a scenario file holds, the folder that its paths start from, and its name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a Scenario, a path or a name, not {type(source).__name__}")
    name = os.fspath(source)
    with located(name):
        file = _find(name)
        # A bundled scenario names no file, but --set may add one.
        return parse_toml(_read(file)), Path() if file.parent == _BUNDLED else file.parent, name


def _find(name: str) -> Path:
    file, bundled = user_path(name), bundled_files()
    if os.path.exists(file) and not file.is_dir():  # noqa: PTH110 (Path.exists can raise)
        return file
    if name in bundled:
        return bundled[name]
    if os.path.isdir(file):  # noqa: PTH112
        raise InputError("this is a folder, not a scenario file")
    nearby = [str(other) for other in file.parent.glob("*.toml")]
    raise InputError(f"no such file or bundled scenario. {suggest(name, [*nearby, *bundled])}")


def _read(file: Path) -> str:
    try:
        limits.SCENARIO_BYTES.check(file.stat().st_size)
        with file.open("rb") as stream:
            raw = stream.read(limits.SCENARIO_BYTES.most + 1)
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None
    limits.SCENARIO_BYTES.check(len(raw))
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        # A code page can't be told from the bytes, and a wrong guess would change names.
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"line {line} is not UTF-8 or UTF-16 text. Save it as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.removeprefix("\ufeff"))


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw.find(b"\0"), "utf-8")


def parse_toml(text: str) -> dict[str, Any]:
    """The table that `text` holds."""
    if long := _LONG_KEY.search(text):  # The parser's memory grows with the square of the parts.
        with located(f"line {text.count(chr(10), 0, long.start()) + 1}"):
            limits.KEY_PARTS.check(len(re.findall(_PART, long[1])))
    limits.TABLES.check(sum(key.count(".") + ("[" in key) for key in _TABLE_MAKER.findall(text)))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        quoted = f": {line[:80]}" if line else ""
        raise InputError(f"not valid TOML: {error}{quoted}{_hint(line)}") from None


def _hint(line: str) -> str:
    if "\\" in line:
        return ". Write a path with / or in single quotes"
    if odd := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d\u2212]", line):
        return f". It holds a {unicodedata.name(odd[0]).lower()}: type a plain one"
    return ""
