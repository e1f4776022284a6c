"""The phones that are sending: their sessions, their limits, and what the page shows of them."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import one_line
from harcube.live.labeller import Labeller, Settings
from harcube.live.messages import Message, RefusedError, motion
from harcube.live.recorder import Recorder
from harcube.live.session import MOST_ROWS, Session
from harcube.pipeline.trained import Trained

MOST_PHONES = 100
MESSAGES_A_SECOND = 50
MESSAGES_AT_ONCE = 1000
"""A phone that was out of reach sends what it has kept."""
LISTED_S = 60.0
REMEMBERED_S = 3600.0
_ENDED_SESSIONS = 8
_SIGNAL_S = 10.0
_SIGNAL_POINTS = 200
_LOW_RATE_SHARE = 0.75


@dataclass
class Phone:
    device: str
    heard_s: float
    allowance: float = 0.0
    """The messages that it may push at once."""
    session: Session | None = None
    recorders: dict[str, Recorder | None] = field(default_factory=dict)
    """By the names of its latest sessions, the current one last."""
    advice: str | None = None
    """What its user should do, from its source."""
    is_pinned: bool = False
    """Whether it is listed even when silent. Those that this program polls or replays are."""


class Phones:
    """All calls come from one thread."""

    def __init__(
        self, settings: Settings, record: Path | None = None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.settings = settings
        self._record = record
        self._clock = clock
        self._phones: dict[str, Phone] = {}

    def pin(self, device: str) -> Phone:
        self._phones[device] = Phone(device, self._clock(), is_pinned=True)
        return self._phones[device]

    def admit(self, device: str) -> Phone:
        """The phone that a pushed message is from, if the limits allow one more message."""
        now_s = self._clock()
        if device not in self._phones and len(self._phones) >= MOST_PHONES:
            others = (phone for phone in self._phones.values() if not phone.is_pinned)
            quietest = min(others, key=lambda phone: phone.heard_s, default=None)
            if quietest is None or now_s - quietest.heard_s <= LISTED_S:
                raise RefusedError(429, f"{MOST_PHONES} phones are sending, which is the limit.")
            del self._phones[quietest.device]
        phone = self._phones.setdefault(device, Phone(device, now_s, MESSAGES_AT_ONCE))
        phone.allowance = min(MESSAGES_AT_ONCE, phone.allowance + MESSAGES_A_SECOND * (now_s - phone.heard_s))
        phone.heard_s = now_s
        if phone.allowance < 1:
            raise RefusedError(429, f"Over {MESSAGES_A_SECOND} messages a second. Raise the batch period.")
        phone.allowance -= 1
        return phone

    def take(self, phone: Phone, message: Message) -> None:
        """A late message of an earlier session is recorded, but does not bring that session back."""
        if not message.rows:
            return
        phone.heard_s = self._clock()
        if message.session not in phone.recorders:
            self._begin(phone, message)
        session = phone.session
        assert session is not None
        if message.session == session.name:
            self._make_room(session, sum(len(rows.times_s) for rows in message.rows.values()))
            session.add(message)
        try:
            if recorder := phone.recorders[message.session]:
                recorder.write(message)
        except OSError as error:
            raise RefusedError(499, f"The computer cannot save the recording: {error.strerror}.") from error

    def _begin(self, phone: Phone, message: Message) -> None:
        phone.session = Session(message.session, message.origin_ns, self.settings)
        recorder = Recorder(self._record, phone.device, message.origin_ns) if self._record else None
        kept = list(phone.recorders.items())[-_ENDED_SESSIONS:]
        phone.recorders = dict([*kept, (message.session, recorder)])

    def _make_room(self, session: Session, rows: int) -> None:
        if session.held + rows > MOST_ROWS:
            session.tidy(self._clock())
        if session.held + rows > MOST_ROWS:
            raise RefusedError(429, "More samples are waiting than can be kept. Record at a lower rate.")

    def tidy(self) -> Iterator[None]:
        """Yields after each phone, so that the server can answer in between."""
        for phone in list(self._phones.values()):
            if self._clock() - phone.heard_s > REMEMBERED_S and not phone.is_pinned:
                self._phones.pop(phone.device, None)
            elif phone.session:
                try:
                    phone.session.tidy(self._clock())
                except Exception as error:  # One phone's samples must not stop the others' labels.
                    phone.advice = one_line(error)
            yield

    def states(self) -> Iterator[dict[str, Any]]:
        for phone in list(self._phones.values()):
            silent_s = self._clock() - phone.heard_s
            if silent_s <= LISTED_S or phone.is_pinned:
                yield {"device": phone.device, **self._state(phone), "silent_s": round(silent_s, 1)}

    def _state(self, phone: Phone) -> dict[str, Any]:
        session = phone.session
        problem = phone.advice
        try:
            result = session.result() if session else Labeller(self.settings)
        except Exception as error:
            result = Labeller(self.settings)
            problem = one_line(error)
        window = result.window
        stretch = result.stretch
        return {
            "session": session and session.name,
            "activity": window and window.activity,
            "confidence": window and window.confidence,
            "steps": result.steps,
            "cadence_spm": result.cadence_spm,
            "labelled_s": window.end_s if window else 0.0,
            "activities_s": {name: round(total, 3) for name, total in result.activities_s.items()},
            "bouts": [bout._asdict() for bout in result.bouts],
            "sensors": list(stretch.native_hz) if stretch else [],
            "rate_hz": stretch and stretch.rate_hz,
            "signal": _signal(session) if session else [],
            "rows_too_late": session.rows_too_late if session else 0,
            "warning": problem or _warning(result, self.settings.trained),
        }


def missing_sensors(trained: Trained, available: Collection[str]) -> list[str]:
    """Those without which the model gives no labels, or, for `acc`, clearly worse ones."""
    needed = ["acc"] if trained.sensor_sets else trained.required(available)
    return [sensor for sensor in needed if sensor not in available]


def _warning(result: Labeller, trained: Trained) -> str | None:
    if problem := result.grid.problem or result.problem:
        return problem
    model_hz = trained.recipe.signal.rate_hz
    if result.stretch is None or result.stretch.rate_hz >= _LOW_RATE_SHARE * model_hz:
        return None
    return f"{result.stretch.rate_hz:.3g} Hz is far below the model's {model_hz:g} Hz. Record faster."


def _signal(session: Session) -> list[float | None]:
    """The acceleration's length in m/s², over the last seconds. None stands for a gap."""
    sensors = motion(session.rows)
    rows = sensors.get("acc") or sensors.get("linacc")
    if rows is None or not len(rows.times_s):
        return []
    rows = rows.where(slice(int(np.searchsorted(rows.times_s, rows.times_s[-1] - _SIGNAL_S - 1)), None))
    times_s = rows.times_s[-1] + np.linspace(-_SIGNAL_S, 0, _SIGNAL_POINTS)
    lengths = np.interp(times_s, rows.times_s, np.linalg.norm(rows.values, axis=1)).round(2)
    following = np.searchsorted(rows.times_s, times_s).clip(max=len(rows.times_s) - 1)
    is_known = rows.times_s[following] - times_s < 0.25
    return [length if known else None for length, known in zip(lengths.tolist(), is_known, strict=True)]
