"""Options as PATH's users write them, turned into those of `solve`."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ncpcore import solvers
from ncpcore._solve import check_options
from ncpcore._support import validate

_OWN_NAMES = {name: name for name in ("tol", "max_iter", "solver", "callback", "verbose")} | {
    "timelimit": "time_limit",
    "subsolver": "solver",  # Pyomo keeps `solver` for itself
}
_PATH_NAMES = {
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
    "max_iter": "max_iter",
    "cumulative_iteration_limit": "cumulative",
    "time_limit": "time_limit",
    "output": "verbose",
}
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "on", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "f", "off", "0"), False
)
# What AMPL and Pyomo pass for their own purposes.
_SILENT = {"wantsol", "version"}
# A quotation mark counts only around a whole word.
_WORD = re.compile(r"""(?:([^\s="']+)\s*=\s*)?(?:"([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+))""")


class Options(NamedTuple):
    time_limit: float | None
    is_cumulative: bool  # whether that is the name under which `max_iter` was given
    of_solve: dict[str, Any]


def _abbreviated(name: str) -> str:
    """PATH reads only the first three letters of each word."""
    return "_".join(word[:3] for word in name.lower().split("_"))


_BY_ABBREVIATION = {_abbreviated(name): own for name, own in _PATH_NAMES.items()}


def _own_name(name: str) -> str | None:
    """A file's name, such as output.log, is no abbreviation."""
    return _OWN_NAMES.get(name.lower()) or _BY_ABBREVIATION.get(
        _abbreviated(name) if name.isidentifier() else ""
    )


def split(text: str) -> list[tuple[str, str]]:
    """From "name=value" or "name value", any number of times. A stray word never swallows an option."""
    pairs: list[tuple[str, str]] = []
    lacks_value = False
    for name, *forms in _WORD.findall(text):
        word = "".join(forms)
        if name:
            pairs.append((name, word))
        elif lacks_value and (_is_known(pairs[-1][0]) or not _is_known(word)):
            pairs[-1] = pairs[-1][0], word
        else:
            pairs.append((word, ""))
            lacks_value = word != "version"
            continue
        lacks_value = False
    return pairs


def _is_known(name: str) -> bool:
    return name == "optfile" or _own_name(name) is not None


def _from_file(path: str) -> list[tuple[str, str]]:
    """A line holds one option, and PATH ignores the rest of it."""
    content, pairs = Path(path).read_bytes(), []
    is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    for line in content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace").splitlines():
        if words := re.sub("[=;\"']", " ", re.split("[*#]", line)[0]).split():
            pairs.append((words[0], "".join(words[1:2])))
        for word in words[2:]:
            if "_" in word and _is_known(word):
                warnings.warn(
                    f"{word} is ignored in {path}: give each option a line of its own", stacklevel=4
                )
    return pairs


def _value(given_name: str, name: str, value: Any) -> Any:
    if name == "verbose":
        validate.choice(given_name, str(value).lower(), _FLAGS)
        return _FLAGS[str(value).lower()]
    if name == "solver" and isinstance(value, str):
        validate.choice(
            given_name, value, [own for own in solvers.__all__ if own not in ("Solver", "UnsupportedProblem")]
        )
        return getattr(solvers, value)()
    if name in ("solver", "callback"):
        return value
    try:
        # Fortran writes 1d-8.
        number = float(value.lower().replace("d", "e")) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"the option {given_name} must be a number, but is {value!r}") from None
    if name in ("max_iter", "cumulative"):
        return validate.integer(given_name, number)
    return validate.number(given_name, number, "[0, inf]" if name == "time_limit" else "[0, inf)")


def understood(pairs: Iterable[tuple[str, Any]]) -> Options:
    """A later option overrides an earlier one. One that means nothing here draws a warning."""
    given: dict[str, Any] = {}
    for pair in pairs:
        for name, value in _from_file(pair[1]) if pair[0] == "optfile" else [pair]:
            given.pop(name, None)
            given[name] = value
    options = {}
    for name, value in given.items():
        if value is not None and (own := _own_name(name)):
            options[own] = _value(name, own, value)
        elif value is not None and name not in _SILENT:
            warnings.warn(f"the option {name} means nothing to ncpcore, and is ignored", stacklevel=3)
    cumulative = options.pop("cumulative", None)
    if is_cumulative := cumulative is not None and cumulative < options.get("max_iter", cumulative + 1):
        options["max_iter"] = cumulative
    check_options(**options)
    return Options(options.pop("time_limit", None), is_cumulative, options)
