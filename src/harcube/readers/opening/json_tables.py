"""JSON as tables: records, packets of samples, pandas' layouts, and Sensor Logger's and Edge Impulse's."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any

from harcube.documents import TooDeepError
from harcube.errors import InputError
from harcube.readers.opening.grid import Batches, CellGrid
from harcube.readers.opening.text import MAX_FILE_BYTES

MAX_VALUE_CHARS = 500 * 10**6
"""Of one object, which is parsed whole. A list of records or JSON Lines is read piece by piece."""
_BLOCK_CHARS = 1 << 21
_BATCH_ROWS = 50_000
_MOST_KEYS = 2000
_DEEPEST = 8
_NOT_SENSORS = ("location", "bluetooth", "wifi", "network", "microphone")
_WHO_OR_WHAT = re.compile(
    r"(?i)(subject|participant|user|person|position|placement|recording|trial|session|label|activity)"
    r"[ _]?(id|name)?"
)
"""Keys of an object that hold for all the samples in it."""
_TIME = re.compile(r"(?i)t|ts|\w*time(stamp)?_?([mun]?s|millis|micros|nanos|utc)?")
_MOVESENSE_UNITS = {"ArrayAcc": "m/s^2", "ArrayGyro": "deg/s", "ArrayMagn": "uT"}
_SHORT_LIST = 16
"""Numbers that may be one sample's: its axes, or a rotation matrix."""


def is_json(start: str) -> bool:
    """Whether a file starts as JSON does. A table may begin with `[Header]` or `{notes}`."""
    return "".join(start.split())[:2] in ("[{", "[[", "[]", "{}", '{"')


def read_json(name: str, text: IO[str], most_rows: int | None) -> list[CellGrid]:
    """One grid, or one for each sensor that it keeps apart. It may stop after `most_rows` records."""
    tables = _Tables(name)
    for values in _values(text, tables.warnings):
        tables.add(values)
        if most_rows and tables.rows > most_rows:
            break
    return tables.finish()


def _values(file: IO[str], warnings: list[str]) -> Iterator[list[Any]]:
    """The items of the file's list, or its values one after another, a block at a time."""
    decoder = json.JSONDecoder()
    text = file.read(_BLOCK_CHARS).lstrip().removeprefix("[")
    total = count = 0
    while True:
        more = file.read(max(_BLOCK_CHARS, len(text)))
        total += len(more)
        values = []
        place = 0
        fault = ""
        while (place := _next_value(text, place)) < len(text):
            try:
                value, place = decoder.raw_decode(text, place)
            except RecursionError:
                raise _too_deep() from None
            except ValueError as error:
                fault = f"{getattr(error, 'msg', error)}, near {text[getattr(error, 'pos', 0) :][:30]!r}"
                break
            values.append(value)
        count += len(values)
        yield values
        text = text[place:] + more
        if len(text) > MAX_VALUE_CHARS or total > MAX_FILE_BYTES:
            raise InputError("a JSON object is damaged or over the limit of 500 MB. Export it as CSV.")
        if not more:
            break
    if fault and count and "}" not in text.rstrip()[:-1].partition("}")[2]:
        warnings.append("The JSON is cut short, so its last record was left out.")
    elif fault:
        raise InputError(f"the JSON is damaged ({fault}). Export it again.")


def _next_value(text: str, place: int) -> int:
    while place < len(text) and text[place] in " \t\r\n,]":
        place += 1
    return place


class _Tables:
    """Sorts records into tables, and packs them as they come."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._grids: dict[str, Batches] = {}
        self._pending: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._formats: dict[str, str] = {}
        self._facts: list[str] = []
        self._inherited: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.rows = 0

    def add(self, values: Sequence[Any], table: str = "", depth: int = 0, in_packet: bool = False) -> None:
        for value in values:
            if isinstance(value, list) and value and isinstance(value[0], dict) and not depth:
                self.add(value, table, 1)
            elif isinstance(value, list):
                is_timed = len(value) == 3 and any(map(_TIME.fullmatch, self._inherited))
                names = "xyz" if is_timed else [f"\0{place}" for place in range(len(value))]
                self._record(
                    table, (self._inherited if is_timed else {}) | dict(zip(names, value, strict=True))
                )
            elif not isinstance(value, dict):
                continue
            elif {"sensor", "seconds_elapsed"} <= value.keys() or value.get("sensor") == "Metadata":
                self._logged(str(value["sensor"]), value)
            elif {"name", "time", "values"} <= value.keys() and isinstance(value["values"], dict):
                self._logged(str(value["name"]), {"time": value["time"], **value["values"]})
            elif {"interval_ms", "sensors", "values"} <= value.keys():
                self._edge_impulse(value)
            elif (records := _pandas_records(value)) is not None:
                self.add(records, table, depth + 1)
            elif any(map(_holds_rows, value.values())) or _is_packet(value):
                self._container(value, table, depth, is_packet=in_packet or len(values) > 1 or self.rows > 0)
            else:
                self._record(table, self._with_inherited(value))

    def _with_inherited(self, record: dict[str, Any]) -> dict[str, Any]:
        """A sample's own time holds over its packet's."""
        if not self._inherited:
            return record
        has_time = any(map(_TIME.fullmatch, record))
        return {k: v for k, v in self._inherited.items() if not (has_time and _TIME.fullmatch(k))} | record

    def finish(self) -> list[CellGrid]:
        for table in list(self._pending):
            self._pack(table)
        for table, grid in self._grids.items():
            grid.format = self._formats.get(table)
            grid.unit = _MOVESENSE_UNITS.get(table, "")
            grid.titles = self._facts
            grid.warnings += self.warnings
        return list(self._grids.values()) or [Batches(self._name)]

    def _container(self, value: dict[str, Any], table: str, depth: int, *, is_packet: bool) -> None:
        """An object around the samples: lists of records under its keys, or a list for each column.

        One of several is a packet, whose time and sensor are those of its samples.
        """
        if depth > _DEEPEST:
            raise _too_deep()
        outer = self._inherited
        self._inherited = outer | {
            key: item
            for key, item in value.items()
            if isinstance(item, str | int | float)
            and (_WHO_OR_WHAT.fullmatch(key) or (is_packet and (_TIME.fullmatch(key) or key == "sensor")))
        }
        columns = {}
        for key, item in value.items():
            if isinstance(item, dict):
                self.add(
                    [item] if _holds_rows(item) or _pandas_records(item) else [], key, depth + 1, is_packet
                )
            elif not isinstance(item, list):
                self._facts += [f"{key}: {item}"] if len(self._facts) < 100 else []
            elif item and isinstance(item[0], dict | list):
                self.add(item, key, depth + 1)
            elif len(item) > _SHORT_LIST or (key[-1:] in tuple("xyzXYZ") and _is_packet(value)):
                columns[key] = item
        if len({len(item) for item in columns.values()}) > 1:
            raise InputError(
                f"the lists {', '.join(columns)[:120]} differ in length. Give each every sample."
            )
        for row in zip(*columns.values(), strict=True):
            self._record(table, self._with_inherited(dict(zip(columns, row, strict=True))))
        self._inherited = outer

    def _edge_impulse(self, payload: dict[str, Any]) -> None:
        try:
            step_ms = float(payload["interval_ms"])
            names = [
                f"{one['name']} ({one.get('units', '')})".replace(" (N/A)", "") for one in payload["sensors"]
            ]
            for place, row in enumerate(payload["values"]):
                cells = row if isinstance(row, list) else [row]
                self._record("", {"time (ms)": place * step_ms, **dict(zip(names, cells, strict=True))})
        except (TypeError, KeyError, ValueError, AttributeError) as error:
            raise InputError(
                "its interval_ms, sensors and values do not agree as Edge Impulse's do. Export it again."
            ) from error
        self._formats[""] = "edgeimpulse"

    def _logged(self, sensor: str, reading: dict[str, Any]) -> None:
        if not sensor.lower().startswith(_NOT_SENSORS):
            reading.pop("sensor", None)
            self._formats[sensor] = "sensorlogger"
            self._record(sensor, reading)

    def _record(self, table: str, record: dict[str, Any]) -> None:
        self.rows += 1
        self._pending[table].append(record)
        if len(self._pending[table]) >= _BATCH_ROWS:
            self._pack(table)

    def _pack(self, table: str) -> None:
        records = self._pending.pop(table)
        if any(isinstance(item, dict | list) for record in records for item in record.values()):
            records = [_flat(record) for record in records]
        keys = list({key: None for record in records for key in record})
        if len(keys) > _MOST_KEYS or len(self._grids) > _MOST_KEYS:
            raise InputError(f"the JSON has over {_MOST_KEYS:,} keys. Export it as a list of records.")
        grid = self._grids.setdefault(table, Batches(table or self._name))
        grid.append({key: [record.get(key) for record in records] for key in keys})


def _holds_rows(item: Any, depth: int = 0) -> bool:
    if isinstance(item, dict):
        inner = (_holds_rows(one, depth + 1) for one in item.values())
        return depth > _DEEPEST or any(inner) or _is_packet(item)
    return isinstance(item, list) and (
        len(item) > _SHORT_LIST or any(isinstance(one, dict | list) for one in item)
    )


def _is_packet(value: dict[str, Any]) -> bool:
    """Whether it has a list for each axis."""
    return {key[-1:].lower() for key, item in value.items() if isinstance(item, list)} >= {"x", "y", "z"}


def _pandas_records(value: dict[str, Any]) -> list[dict[str, Any]] | None:
    """Of a frame by column (pandas' default), by index, or split. Its index is the column of last resort."""
    first = next(iter(value.values()), None)
    rows: dict[Any, dict[str, Any]]
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        index = value.get("index") or range(len(value["data"]))
        names = list(map(str, value["columns"]))
        pairs = zip(index, value["data"], strict=False)
        rows = {key: dict(zip(names, row, strict=False)) for key, row in pairs if isinstance(row, list)}
    elif not isinstance(first, dict) or not all(isinstance(item, dict) for item in value.values()):
        return None
    elif len(first) > _SHORT_LIST and all(key[-1:].isdigit() or key.endswith("Z") for key in first):
        rows = {key: {name: column.get(key) for name, column in value.items()} for key in first}
    elif len(value) > _SHORT_LIST and not _holds_rows(first):
        rows = value
    else:
        return None
    has_time = any(map(_TIME.fullmatch, next(iter(rows.values()), ())))
    is_count = all(str(key).isdecimal() and len(str(key)) < 9 for key in rows)
    return list(rows.values()) if has_time or is_count else [{"time": key} | row for key, row in rows.items()]


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flattens a record: `{"acc": {"x": 1}}` and `{"acc": [1, 2, 3]}` both give `acc.x`."""
    flat: dict[str, Any] = {}
    for key, item in record.items():
        if isinstance(item, list):
            if any(isinstance(one, dict | list) for one in item) or key.startswith("\0"):
                raise _too_deep()
            item = dict(zip("xyz", item, strict=True)) if len(item) == 3 else None
        if isinstance(item, dict):
            if prefix.count(".") > _DEEPEST:
                raise _too_deep()
            flat |= _flat(item, f"{prefix}{key}.")
        else:
            flat[prefix + key] = item
    return flat


def _too_deep() -> TooDeepError:
    return TooDeepError(
        f"the JSON nests lists or objects too deep for a table; the limit is {_DEEPEST}. "
        "Check that it is the right file, or export it as a list of records."
    )
