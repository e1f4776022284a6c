"""The phones that are sending: their sessions, their limits, and what the page shows of them."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from harcube.errors import one_line
from harcube.inference.labelling import least_rate_hz
from harcube.live.labeller import LiveLabeller, LiveSettings
from harcube.live.messages import Message, Readings, RefusedError, motion
from harcube.live.recorder import Recorder
from harcube.live.repairs import is_slow
from harcube.live.session import MOST_ROWS, Session
from harcube.pipeline.trained import Trained
from harcube.signals.clock import median_step

MOST_PHONES = 100
MESSAGES_A_SECOND = 50
MESSAGES_AT_ONCE = 1000
"""A phone that was out of reach sends what it has kept."""
SILENT_S = 60.0
"""After this long without a message, a phone may lose its place to a new one."""
_NOTICE_S = 60.0
_MOST_NOTICES = 10
_ENDED_SESSIONS = 8
_SIGNAL_S = 10.0
_SIGNAL_POINTS = 200
_ROWS_FOR_A_RATE = 10
_LOW_RATE_SHARE = 0.75


@dataclass
class Phone:
    device: str
    heard_s: float
    worn: str | None = None
    """`watch` for the watch that sends through this phone."""
    credit: float = 0.0
    """The messages that it may push at once."""
    session: Session | None = None
    recorders: dict[str, Recorder | None] = field(default_factory=dict)
    """By the names of its latest sessions, the current one last."""
    advice: str | None = None
    """What its user should do, from its source."""
    is_pinned: bool = False
    """Whether it never loses its place: this program polls or replays it."""
    pushes: tuple[str, int] = ("", 0)
    """The session of its latest push, and how many in a row were of that session."""
    earlier: list[dict[str, Any]] = field(default_factory=list)
    """The totals of its ended sessions."""


class Phones:
    """All calls come from one thread."""

    def __init__(
        self,
        settings: LiveSettings,
        record: Path | None = None,
        clock: Callable[[], float] = time.monotonic,
        on_notice: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.settings = settings
        self._record = record
        self._clock = clock
        self._phones: dict[tuple[str, str | None], Phone] = {}
        self._on_notice = on_notice
        self._notices: dict[str, tuple[float, bool]] = {}

    def notify(self, text: str, *, is_good: bool = False) -> None:
        """Tells the terminal and the page. A phone repeats itself each second, and the terminal does not."""
        shown = self.notices()
        if text not in self._notices:
            if len(shown) >= _MOST_NOTICES:
                return
            self._on_notice(text)
        self._notices[text] = (self._clock(), is_good)

    def notices(self) -> list[dict[str, Any]]:
        """Those of the last minute."""
        now_s = self._clock()
        self._notices = {text: own for text, own in self._notices.items() if now_s - own[0] < _NOTICE_S}
        return [
            {"text": text, "age_s": round(now_s - at_s, 1), "is_good": is_good}
            for text, (at_s, is_good) in self._notices.items()
        ]

    def pin(self, device: str) -> Phone:
        return self._phones.setdefault((device, None), Phone(device, self._clock(), is_pinned=True))

    def rows_of(self, device: str, worn: str | None, session: str) -> dict[str, Readings]:
        """What has arrived lately in that session, or in a later one."""
        phone = self._phones.get((device, worn))
        return phone.session.rows if phone and phone.session and session in phone.recorders else {}

    def admit(self, device: str, worn: str | None = None) -> Phone:
        """The phone that a pushed message is from, if the limits allow one more message."""
        now_s = self._clock()
        if (device, worn) not in self._phones and len(self._phones) >= MOST_PHONES:
            others = (phone for phone in self._phones.values() if not phone.is_pinned)
            quietest = min(others, key=lambda phone: phone.heard_s, default=None)
            if quietest is None or now_s - quietest.heard_s <= SILENT_S:
                raise RefusedError(f"{MOST_PHONES} phones are sending, which is the limit.")
            del self._phones[quietest.device, quietest.worn]
        phone = self._phones.setdefault((device, worn), Phone(device, now_s, worn, MESSAGES_AT_ONCE))
        phone.credit = min(MESSAGES_AT_ONCE, phone.credit + MESSAGES_A_SECOND * (now_s - phone.heard_s))
        phone.heard_s = now_s
        if phone.credit < 1:
            raise RefusedError(f"Over {MESSAGES_A_SECOND} messages a second. Raise the batch period.")
        phone.credit -= 1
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
            message = session.clock.corrected(message)
            session.add(message)
        try:
            if recorder := phone.recorders[message.session]:
                recorder.write(message)
        except OSError as error:
            raise RefusedError(f"The computer cannot save the recording: {error.strerror}.") from error

    def _begin(self, phone: Phone, message: Message) -> None:
        if (state := self._state(phone))["bouts"]:
            totals = {key: state[key] for key in ("session", "steps", "activities_s")}
            phone.earlier = [totals, *phone.earlier][:_ENDED_SESSIONS]
        phone.session = Session(message.session, message.origin_ns, self.settings)
        name = f"{phone.worn} {phone.device}" if phone.worn else phone.device
        recorder = Recorder(self._record, name, message.origin_ns) if self._record else None
        kept = list(phone.recorders.items())[-_ENDED_SESSIONS:]
        phone.recorders = dict([*kept, (message.session, recorder)])

    def _make_room(self, session: Session, rows: int) -> None:
        if session.held + rows > MOST_ROWS:
            session.tidy(self._clock())
        if session.held + rows > MOST_ROWS:
            raise RefusedError("More samples are waiting than can be kept. Record at a lower rate.")

    def tidy(self) -> Iterator[None]:
        """Yields after each phone, so that the server can answer in between."""
        for phone in list(self._phones.values()):
            if phone.session:
                try:
                    phone.session.tidy(self._clock())
                except Exception as error:  # One phone's samples must not stop the others' labels.
                    phone.advice = one_line(error)
            yield

    def states(self) -> Iterator[dict[str, Any]]:
        for phone in list(self._phones.values()):
            if phone.session or phone.advice or phone.is_pinned:
                yield self._state(phone)

    def _state(self, phone: Phone) -> dict[str, Any]:
        session = phone.session
        problem = phone.advice
        try:
            result = session.result() if session else LiveLabeller(self.settings)
        except Exception as error:
            result = LiveLabeller(self.settings)
            problem = one_line(error)
        too_slow = session and _too_slow(session, self.settings.trained)
        window = None if too_slow or result.problem else result.window
        return {
            "device": phone.device,
            "worn": phone.worn,
            "session": session and session.name,
            "activity": window and window.activity,
            "confidence": window and window.confidence,
            "steps": result.steps,
            "cadence_spm": result.cadence_spm,
            "labelled_s": result.window.end_s if result.window else 0.0,
            "activities_s": {name: round(total, 3) for name, total in result.activities_s.items()},
            "bouts": [{"start_s": b.start_s, "end_s": b.end_s, "activity": b.activity} for b in result.bouts],
            "sensors": result.sensors,
            "rate_hz": result.rate_hz,
            "signal": _signal(session) if session else [],
            "rows_too_late": session.rows_too_late if session else 0,
            "warning": problem
            or too_slow
            or _warning(result, self.settings.trained)
            or (session and session.warning),
            "earlier": phone.earlier,
            "silent_s": round(self._clock() - phone.heard_s, 1),
        }


def missing_sensors(trained: Trained, available: Collection[str]) -> list[str]:
    """Those without which the model gives no labels, or, for `acc`, clearly worse ones."""
    needed = ["acc"] if trained.sensor_sets else trained.required(available)
    return [sensor for sensor in needed if sensor not in available]


def _warning(result: LiveLabeller, trained: Trained) -> str | None:
    if problem := result.grid.problem or result.problem:
        return problem
    model_hz = trained.recipe.signal.rate_hz
    if result.rate_hz is None or result.rate_hz >= _LOW_RATE_SHARE * model_hz:
        return None
    return f"{result.rate_hz:.3g} Hz is far below the model's {model_hz:g} Hz. Record faster."


def _too_slow(session: Session, trained: Trained) -> str | None:
    """The last label does not stand for samples that can get none."""
    rows = _acceleration(session)
    times_s = rows.times_s[-_ROWS_FOR_A_RATE:] if rows else np.empty(0)
    if len(times_s) < _ROWS_FOR_A_RATE or not is_slow(times_s, least_rate_hz(trained)).all():
        return None
    return f"{1 / median_step(times_s):.3g} Hz is too slow for a label. Record faster."


def _acceleration(session: Session) -> Readings | None:
    sensors = motion(session.rows)
    return sensors.get("acc") or sensors.get("linacc")


def _signal(session: Session) -> list[float | None]:
    """The acceleration's length in m/s², over the last seconds. None stands for a gap."""
    rows = _acceleration(session)
    if rows is None or not len(rows.times_s):
        return []
    rows = rows.where(slice(int(np.searchsorted(rows.times_s, rows.times_s[-1] - _SIGNAL_S - 1)), None))
    times_s = rows.times_s[-1] + np.linspace(-_SIGNAL_S, 0, _SIGNAL_POINTS)
    lengths = np.interp(times_s, rows.times_s, np.linalg.norm(rows.values, axis=1)).round(2)
    following = np.searchsorted(rows.times_s, times_s).clip(max=len(rows.times_s) - 1)
    is_known = rows.times_s[following] - times_s < 0.25
    return [length if known else None for length, known in zip(lengths.tolist(), is_known, strict=True)]
