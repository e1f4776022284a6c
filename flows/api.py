"""The functions that `import harcube` offers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from harcube.errors import InputError
from harcube.readers.options import read_options
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace

Source = str | Path


def read(path: str | Path, **options: Any) -> xr.DataTree:
    """The recordings in a file, folder or archive, at `/<subject>/<position>/<recording>`. It writes nothing.

    `options` are the flags of `harcube inspect`, such as `units="acc=g"` or `rate_hz=50`. In a folder of
    exports, the files that cannot be read are named in the attribute `errors`.
    """
    from harcube.readers.sources import open_source
    from harcube.signals.labelled import to_tree

    recordings = []
    errors = dict[str, str]()
    with open_source(path, read_options(options)) as source:
        for part in source.parts:
            with source.reading(part, errors):
                recordings += part.read()
    if not recordings:
        raise InputError(f"No recording in {path} can be read. {next(iter(errors.values()), '')}")
    return to_tree(recordings, {"format": source.format, "credit": source.credit, "errors": errors})


def run(
    study: str | Path | Mapping[str, Any],
    data: Source | Sequence[Source] = "simulated",
    *,
    workspace: str | Path = DEFAULT_WORKSPACE,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    inline: bool = False,
    budget: str | float | None = None,
    fraction: float | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Runs a study, given by its built-in name, its TOML file or its table, and returns the cube.

    The keywords are the flags of `harcube run`; `overrides` is `--set`, as in `{"data.first_seconds": 60}`.
    The returned cube's attributes also hold this run's `cells`, and the paths of the `cube` and the `report`.
    """
    from harcube.flows.run import Execution
    from harcube.flows.study import run_study
    from harcube.studies.study import load_study

    how = Execution(
        workers=workers,
        scheduler=scheduler,
        inline=inline,
        budget=budget,
        fraction=fraction,
        progress=progress,
    )
    sources = [data] if isinstance(data, str | Path) else list(data)
    result = run_study(
        load_study(study, overrides), sources, Workspace(workspace), read_options(options), how
    )
    return result.described_cube()


def open_cube(name: str | Path, *, workspace: str | Path = DEFAULT_WORKSPACE) -> xr.Dataset:
    """The latest cube of a study, in memory. `name` may also be its file, or a cube's `.zarr` path."""
    from harcube.storage import cubes

    return cubes.open_cube(Workspace(workspace), name)


def open_signals(name: str, *, workspace: str | Path = DEFAULT_WORKSPACE) -> xr.DataTree:
    """Ingested recordings, in memory, at `/<subject>/<position>/<recording>`."""
    from harcube.signals.labelled import to_tree
    from harcube.storage.signals import read_catalogue, read_recordings

    place = Workspace(workspace)
    catalogue = read_catalogue(place, name)
    recordings = (r for block in catalogue.blocks for r in read_recordings(place, block.store))
    return to_tree(recordings, catalogue.model_dump(include={"name", "format", "credit", "errors"}))
