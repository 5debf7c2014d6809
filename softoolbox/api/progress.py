"""The progress bar of a design."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Callable, Iterator

# Left to choose, the bar appears only once a design has taken this many seconds.
PATIENCE = 2.0


@contextlib.contextmanager
def progress_bar(
    wanted: bool | None, title: str, lower: Callable[[], float | None] = lambda: None
) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts a step and shows the best cost, and its gap to any `lower`."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if wanted is None else wanted):
        yield lambda value: None
        return
    # The plain bar works in notebooks too, and needs no widgets there.
    from tqdm import tqdm

    with tqdm(
        desc=title, unit=" steps", delay=0 if wanted else PATIENCE, leave=bool(wanted)
    ) as bar:

        def show(value: float) -> None:
            text = f"best {value:.6g}" if value < math.inf else "searching"
            if (bound := lower()) is not None and value < math.inf:
                text += f", bound {bound:.6g}" + (f", gap {value / bound - 1:.2%}" if bound else "")
            bar.set_postfix_str(text, False)
            bar.update()

        yield show
