"""A progress bar, for a terminal only."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_DELAY = 0.5


@contextlib.contextmanager
def progress_bar(label: str, total: int | None, unit: str, shown: bool = True) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with each amount done. The bar shows only in a long run, and leaves no trace."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=unit, unit_scale=True, leave=False, delay=_DELAY) as bar:
        yield bar.update
