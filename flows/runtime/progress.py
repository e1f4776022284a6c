"""What a run tells its user on standard error: warnings, and one progress bar or a line now and then."""

import re
import sys
import time
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

_LOG_EVERY_S = 30.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")  # Names come from files, and may hold control codes.


class Progress:
    def __init__(self, *, visible: bool) -> None:
        self.started = time.monotonic()
        self.warnings: list[str] = []
        self._visible = visible
        self._said = set[str]()
        self._counts: dict[str, tuple[float, str, float | None]] = {}
        self._stage = ""
        self._stage_started = self._logged = self.started

    def __reduce__(self) -> tuple[object, ...]:
        return _hidden, ()  # On a worker, nobody sees it.

    @cached_property
    def _bar(self) -> "Bar":
        from rich import progress
        from rich.console import Console

        return progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[status]}", markup=False),
            console=Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True),
            transient=True,
            redirect_stdout=False,
            auto_refresh=False,  # That takes a thread, beside which no process can be forked.
        )

    def close(self) -> None:
        if self._visible and self._bar.live.is_started:
            self._bar.stop()

    def count(self, stage: str, done: int, total: int) -> None:
        """Shows how many of a stage's tasks are done."""
        share, status, deadline = self._counts.get(stage, (done / total, f"{done} of {total}", None))
        # In a log, reading goes unannounced, so that bad input gets one line.
        self.show(stage, share, status, deadline=deadline, is_logged=not stage.startswith("Reading"))

    def recount(self, stage: str, done: int, total: int, share: float, deadline: float | None) -> None:
        """Has `count` show these numbers for a stage, whose tasks are too unlike to count."""
        self._counts[stage] = (min(1, share), f"{done:,} of {max(done, total):,}", deadline)

    def show(
        self,
        stage: str,
        share: float | None = None,
        status: str = "",
        *,
        deadline: float | None = None,
        is_logged: bool = True,
    ) -> None:
        """Shows a stage, the `share` of it that is done, and the time left to a monotonic `deadline`."""
        from harcube.analysis.words import seconds_words

        if not self._visible:
            return
        now = time.monotonic()
        if is_new := stage != self._stage:
            self._stage, self._stage_started = stage, now
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage, total=None if share is None else 1.0, status="")
        elif share:  # A stage that has just begun has no pace yet.
            spent_s = now - self._stage_started
            share = max(share, spent_s / max(deadline - self._stage_started, 1e-9) if deadline else 0)
            status += f", about {seconds_words(spent_s * (1 - share) / share)} left" if share < 1 else ""
        self._bar.update(self._bar.task_ids[0], completed=share or 0, status=status)
        if self._bar.console.is_terminal:
            self._bar.start()
            self._bar.refresh()
        elif (is_new and is_logged) or now - self._logged > _LOG_EVERY_S:
            self._logged = now
            print(f"{stage}: {status}" if status else stage, file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        """Prints a line, once."""
        if self._visible and message not in self._said:
            self._said.add(message)
            self._bar.console.print(_CONTROL.sub(" ", message))

    def warn(self, message: str) -> None:
        """Prints a line once, and keeps it for the run's result."""
        if message not in self.warnings:
            self.warnings.append(message)
            self.say(message)


def _hidden() -> Progress:
    return Progress(visible=False)
