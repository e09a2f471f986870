"""Runs independent tasks on a `concurrent.futures` executor or a Dask client."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")


def check_executor(executor: Any) -> None:
    if executor is not None and (
        isinstance(executor, type) or not callable(getattr(executor, "submit", None))
    ):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")


def with_progress(items: Iterable[Item], total: int, unit: str, shown: bool) -> Iterable[Item]:
    if not shown:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, total=total, unit=unit)


def outcomes(function: Callable[[Item], Any], items: Sequence[Item], executor: Any) -> Iterator[Any]:
    """Yield each result in order, or the exception that took its place."""
    # Dask would otherwise hash every argument, and merge equal tasks.
    options = {"pure": False} if hasattr(executor, "scheduler_info") else {}
    futures: list[Any] = []
    try:
        for item in items:
            try:
                futures.append(executor.submit(function, item, **options))
            except Exception as error:  # an item that does not pickle
                futures.append(error)
        for k, future in enumerate(futures):
            try:
                outcome = future if isinstance(future, Exception) else future.result()
            except Exception as error:
                outcome = error
            futures[k] = None
            yield outcome
    finally:
        for future in futures:
            if hasattr(future, "cancel"):
                future.cancel()
