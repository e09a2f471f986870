from collections.abc import Iterable

from ncpcore._support.types import Array

def scan_entries(
    blocks: Iterable[bytes], has_place: bool, has_value: bool, is_whole: bool
) -> tuple[int, bool, bool, bool] | None: ...
def joined_numbers(table: Array) -> list[str]: ...
