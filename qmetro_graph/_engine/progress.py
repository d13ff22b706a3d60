"""A line on stderr that shows how a search is going."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm


@contextmanager
def progress_bar(progress: bool | None, text: str) -> Iterator[Callable[[Callable[[], str]], object]]:
    """Yields a function that counts a step and shows a note. With None, only a terminal gets the line."""
    with tqdm(bar_format=text, disable=None if progress is None else not progress, leave=False) as bar:

        def show(note: Callable[[], str]) -> None:
            bar.set_postfix_str(note(), refresh=False)
            bar.update()

        yield (lambda _: None) if bar.disable else show
