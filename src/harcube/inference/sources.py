"""The recordings of whatever a user hands to a model: a path, `simulated`, or xarray data."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from harcube.errors import InputError
from harcube.readers.datasets.registry import DATASETS
from harcube.readers.datasets.simulated import simulated_outing
from harcube.readers.options import read_options
from harcube.readers.sources import open_source
from harcube.signals.recording import Recording

_Readers = Mapping[str, Callable[[], list[Recording]]]


def named_recordings(
    source: Any, options: dict[str, Any], errors: dict[str, str]
) -> Iterator[tuple[str, str, Recording]]:
    """Read one part at a time, and give each recording after its name and its source's format.

    A part that cannot be read goes into `errors`.
    """
    with _opened(source, options, errors) as (readers, format):
        for part, read in readers.items():
            recordings = []
            with noting(errors, part):
                recordings = read()
            while recordings:
                yield recording_name(recordings[0], format), format, recordings.pop(0)


def recording_name(recording: Recording, format: str) -> str:
    """Its path below the source. A dataset's recordings have no paths of their own."""
    if format in (*DATASETS, "simulated"):
        return f"{recording.subject}/{recording.position}/{recording.name}"
    return recording.name


@contextmanager
def noting(errors: dict[str, str], name: str) -> Iterator[None]:
    """Put an `InputError` of the block into `errors`, and go on."""
    try:
        yield
    except InputError as error:
        errors[name] = str(error) if name in str(error).partition(":")[0] else f"{name}: {error}"


@contextmanager
def _opened(source: Any, options: dict[str, Any], errors: dict[str, str]) -> Iterator[tuple[_Readers, str]]:
    """The source's parts by name, and its format."""
    is_simulated = isinstance(source, str) and source == "simulated" and not Path(source).exists()
    if isinstance(source, str | PathLike) and not is_simulated:
        with open_source(str(source), read_options(options)) as opened:
            yield {part.name: part.read for part in opened.parts}, opened.format
        return
    if given := [name for name, value in options.items() if value is not None]:
        advice = "Leave it out." if is_simulated else "Give it to harcube.read."
        raise InputError(f"{min(given)} says how to read a file. {advice}")
    if is_simulated:
        yield {source: lambda: [simulated_outing()]}, ""
        return

    import xarray as xr

    from harcube.signals.labelled import from_dataset

    def read(dataset: xr.Dataset) -> list[Recording]:
        return [from_dataset(dataset)]

    if isinstance(source, xr.Dataset):
        yield {source.attrs.get("recording", ""): partial(read, source)}, ""
    elif isinstance(source, xr.DataTree):
        errors |= source.attrs.get("errors", {})
        nodes = {node.path: partial(read, node.to_dataset()) for node in source.subtree if node.data_vars}
        yield nodes, source.root.attrs.get("format", "")
    else:
        raise InputError(
            f"Cannot label a {type(source).__name__}. Pass a path or what harcube.read returns, or push "
            "arrays into stream()."
        )
