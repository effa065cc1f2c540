"""Progress on stderr: a bar on a terminal or in a notebook, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

Advance = Callable[[int], None]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def tracking(label: str, total: int, shown: bool, done: int = 0) -> Iterator[Advance]:
    """Shows progress towards `total`, if `shown`. It gives a function to call with each amount that gets done."""
    console = Console(stderr=True)
    if not shown:
        yield lambda count: None
    elif console.is_jupyter:
        yield _notebook_line(_Tally(label, total, done))
    elif console.is_terminal:
        columns = (
            bars.TextColumn(label),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
        )
        with bars.Progress(*columns, console=console, refresh_per_second=4, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda count: bar.advance(task, count)
    else:
        yield _log_lines(_Tally(label, total, done))


class _Tally:
    def __init__(self, label: str, total: int, done: int) -> None:
        self.label, self.total, self.done = label, total, done
        self._before = done
        self._start = time.monotonic()

    def __str__(self) -> str:
        text = f"{self.label}: {self.done:,} of {self.total:,} ({self.done / max(self.total, 1):.0%})"
        if self.done == self._before:
            return text
        elapsed = time.monotonic() - self._start
        left = elapsed * (self.total - self.done) / (self.done - self._before)
        ending = f"{timedelta(seconds=round(left))} to go" if self.done < self.total else f"in {elapsed:.1f} s"
        return f"{text}, {ending}"


def _log_lines(tally: _Tally) -> Advance:
    """A line at each tenth of the work, and at least once a minute while there is progress."""
    said = time.monotonic()
    say(str(tally))

    def advance(count: int) -> None:
        nonlocal said
        tenth = tally.done * 10 // tally.total
        tally.done += count
        if tally.done * 10 // tally.total > tenth or time.monotonic() - said > 60:
            said = time.monotonic()
            say(str(tally))

    return advance


def _notebook_line(tally: _Tally) -> Advance:
    """A line with an HTML bar, updated in place. Rich's bar would need ipywidgets."""
    from IPython.display import display

    def content() -> dict[str, str]:
        return {
            "text/plain": str(tally),
            "text/html": f'<progress value="{tally.done}" max="{tally.total}"></progress> {tally}',
        }

    handle = display(content(), raw=True, display_id=True)

    def advance(count: int) -> None:
        tally.done += count
        handle.update(content(), raw=True)

    return advance
