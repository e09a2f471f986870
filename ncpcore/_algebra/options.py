"""Options as PATH's users write them, turned into those of `solve`."""

import re
import shlex
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ncpcore import solvers
from ncpcore._solve import check_options
from ncpcore._support import validate

_NAMES = {name: name for name in ("tol", "max_iter", "time_limit", "solver", "callback", "verbose")} | {
    "convergence_tolerance": "tol",
    "major_iteration_limit": "max_iter",
    "cumulative_iteration_limit": "cumulative",
    "timelimit": "time_limit",
    "output": "verbose",
}
_FLAGS = dict.fromkeys(("yes", "true", "on", "1"), True) | dict.fromkeys(("no", "false", "off", "0"), False)
# What AMPL and Pyomo pass for their own purposes.
_SILENT = {"wantsol", "version"}


def _abbreviated(name: str) -> str:
    """PATH reads only the first three letters of each word."""
    return "_".join(word[:3] for word in name.lower().split("_"))


_BY_ABBREVIATION = {_abbreviated(name): own for name, own in _NAMES.items() if "_" in name} | _NAMES


def split(text: str) -> list[tuple[str, str]]:
    """From "name=value" or "name value", any number of times."""
    lexer = shlex.shlex(re.sub(r"\s*=\s*", "=", text), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""
    try:
        words = iter(list(lexer))
    except ValueError as error:
        raise ValueError(f"the options {text!r} cannot be read: {error}") from None
    pairs = []
    for word in words:
        name, mark, value = word.partition("=")
        pairs.append((name, value if mark or name == "version" else next(words, "")))
    return pairs


def _from_file(path: str) -> list[tuple[str, str]]:
    lines = Path(path).read_text(errors="replace").splitlines()
    return split(" ".join(line.partition("*")[0].replace(";", " ") for line in lines))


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
        number = float(value) if isinstance(value, str) else value
    except ValueError:
        raise ValueError(f"the option {given_name} must be a number, but is {value!r}") from None
    if name in ("max_iter", "cumulative"):
        return validate.integer(given_name, number)
    return validate.number(given_name, number, "[0, inf]" if name == "time_limit" else "[0, inf)")


def understood(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A later option overrides an earlier one. One that means nothing here draws a warning."""
    given: dict[str, Any] = {}
    for name, value in pairs:
        given.pop(name, None)
        given |= dict(_from_file(value)) if name == "optfile" else {name: value}
    options = {}
    for name, value in given.items():
        own = _BY_ABBREVIATION.get(name.lower()) or _BY_ABBREVIATION.get(
            _abbreviated(name) if "_" in name else ""
        )
        if own is not None and value is not None:
            options[own] = _value(name, own, value)
        elif value is not None and name not in _SILENT:
            warnings.warn(f"the option {name} means nothing to ncpcore, and is ignored", stacklevel=3)
    if (cumulative := options.pop("cumulative", None)) is not None:
        options["max_iter"] = min(cumulative, options.get("max_iter", cumulative))
    check_options(**options)
    return options
