"""One progress bar on standard error; in a log, a line now and then."""

import sys
import time
from typing import Self

from harcube.analysis.words import seconds_words

_LOG_EVERY_S = 30.0


class Progress:
    def __init__(self, *, visible: bool) -> None:
        from rich import progress
        from rich.console import Console

        self._visible = visible
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            auto_refresh=False,  # That takes a thread, beside which workers cannot be forked.
        )
        self._is_live = visible and self._console.is_terminal
        self._task = self._bar.add_task("", total=None, status="")
        self._stage = ""
        self._said = set[str]()
        self._started = self._logged = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def show(
        self,
        stage: str,
        share: float | None = None,
        status: str = "",
        *,
        most_s: float | None = None,
        is_logged: bool = True,
    ) -> None:
        """`share` of the stage is done. The time left follows from it, up to `most_s`."""
        now = time.monotonic()
        is_new = stage != self._stage
        if is_new:
            self._stage = stage
            self._started = now
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(stage, total=None if share is None else 1.0, status="")
        if share and share < 1 and not is_new:  # A stage that has just begun has no pace yet.
            left_s = (now - self._started) * (1 - share) / share
            status += f", about {seconds_words(left_s if most_s is None else min(left_s, most_s))} left"
        self._bar.update(self._task, completed=share or 0, status=status)
        if self._is_live:
            self._bar.start()
            self._bar.refresh()
        elif self._visible and ((is_new and is_logged) or now - self._logged > _LOG_EVERY_S):
            self._logged = now
            print(f"{stage}: {status}" if status else stage, file=sys.stderr, flush=True)

    def reading(self, name: str, number: int, count: int) -> None:
        """Not announced in a log, so that bad input gets one line."""
        self.show(f"Reading {name}", number / count, f"{number} of {count}", is_logged=False)

    def say(self, message: str) -> None:
        if self._visible and message not in self._said:
            self._said.add(message)
            self._console.print(message)
