"""Which column of a table is which."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ncpcore.io._columns import Rows
from ncpcore.io._limits import FileError

# From a line that may be a header, the line above it and the rows below: a header and rows of the usual
# shape. None if the line is of no such table, and then no row has been taken.
Reshape = Callable[[list[str], list[str], Rows], tuple[list[str], Rows] | None]


def letters(title: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"[(\[]\s*years\s*[)\]]", "", title.lower()))


def spelled(**spellings: str) -> dict[str, str]:
    """From each name's spellings, with spaces between them."""
    return {word: name for name, words in spellings.items() for word in words.split()}


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Each of `spellings` maps a title's letters to a name. A later one counts only for a name that no earlier
    one finds, and all give way to the titles that the user has `chosen` for names.
    """

    title: str
    required: tuple[str, ...]
    spellings: Sequence[Mapping[str, str]]
    numeric: Collection[str]
    header_is_optional: bool = False
    chosen: Mapping[str, str] = field(default_factory=dict)
    prefix: str = ""  # of a name in --column
    reshapes: Sequence[Reshape] = ()

    def names_of(self, header: Sequence[str]) -> list[str | None]:
        """A name may come twice; see `require_distinct`."""
        reduced = [letters(title) for title in header]
        names: list[str | None] = [None] * len(header)
        for name, title in self.chosen.items():
            for k in (
                places_of(title, header) if name in (*self.required, *self.numeric, *self.optional) else ()
            ):
                names[k] = name
        for spellings in self.spellings:
            settled = {*names, *self.chosen}
            found = [None if spellings.get(own) in settled else spellings.get(own) for own in reduced]
            names = [name or other for name, other in zip(names, found, strict=True)]
        return names

    @property
    def optional(self) -> set[str]:
        return {name for spellings in self.spellings for name in spellings.values()} - set(self.required)

    def lacking(self, header: Sequence[str]) -> list[str]:
        """The names that are required, and the titles that are chosen."""
        names = self.names_of(header)
        absent = [repr(title) for title in self.chosen.values() if not places_of(title, header)]
        return [name for name in self.required if name not in names and name not in self.chosen] + absent

    def require_distinct(self, header: Sequence[str], line: int) -> None:
        names = self.names_of(header)
        for name in filter(None, names):
            if len(titles := [title for title, own in zip(header, names, strict=True) if own == name]) > 1:
                cure = f"choose one, as with --column '{self.prefix}{name}={titles[0]}'"
                raise FileError(
                    f"line {line}: the column {name} appears twice, as {' and '.join(map(repr, titles))}; "
                    + (cure if len(set(titles)) > 1 else "rename one")
                )


def places_of(title: str, header: Sequence[str]) -> list[int]:
    """As it is written, or else by its letters."""
    exact = [k for k, own in enumerate(header) if own == title]
    return exact or [k for k, own in enumerate(header) if letters(own) == letters(title) != ""]
