"""The functions that `import harcube` offers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from harcube.errors import InputError
from harcube.readers.options import read_options
from harcube.storage.workspace import DEFAULT_WORKSPACE, Workspace

Source = str | Path


def read(path: str | Path, **options: Any) -> xr.DataTree:
    """Reads the recordings in a file, folder or archive. It writes nothing.

    Parameters
    ----------
    path : str or Path
        A logger app's export, a table, a public dataset's folder, or a folder or archive of exports.
    **options
        The flags of ``harcube inspect``, such as ``units="acc=g"`` or ``rate_hz=50``.

    Returns
    -------
    xarray.DataTree
        A recording at each ``/<subject>/<position>/<recording>``, with a variable of time × axis for each
        sensor: in m/s², rad/s and µT, with Android's signs. In a folder of exports, the files that cannot
        be read are named in the root's attribute ``errors``.

    Raises
    ------
    InputError
        If nothing can be read. The message says which option settles it, where one does.

    Examples
    --------
    >>> recording = harcube.read("walk.zip").leaves[0]  # doctest: +SKIP
    >>> recording["acc"].mean("time")  # doctest: +SKIP
    """
    from harcube.readers.sources import open_source
    from harcube.signals.labelled import to_tree

    with open_source(path, read_options(options)) as source:
        recordings, errors = source.read_all()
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
    """Runs a study, and writes its cube and its report. What the workspace holds is not computed again.

    Parameters
    ----------
    study : str, Path or dict
        A built-in study's name, a TOML file, or its table.
    data : str, Path or list of them
        Paths, ingested names, public datasets' names, or ``"simulated"``.
    workspace : str or Path
        A folder, or ``s3://bucket/prefix``.
    overrides : dict, optional
        As ``--set``, such as ``{"data.first_seconds": 60}``.
    workers : int, optional
        How many Dask workers to start on this machine; one for each core by default.
    scheduler : str, optional
        The address of a Dask cluster to use in their place.
    inline : bool
        Work in this process, without Prefect or Dask. The scores are the same.
    budget : str or float, optional
        Answer within about this time: seconds, or a text such as ``"10m"``.
    fraction : float, optional
        Answer from this share of the cells.
    progress : bool
        Show the progress on standard error.
    **options
        How to read your own exports, as for `read`.

    Returns
    -------
    xarray.Dataset
        The cube, with a dimension for each factor. Its attributes also hold this run's count of ``cells``,
        and the paths of the ``cube`` and the ``report``.

    Examples
    --------
    >>> cube = harcube.run("demo", "simulated", inline=True)  # doctest: +SKIP
    >>> cube.f1_macro.mean("classifier")  # doctest: +SKIP
    """
    from harcube.flows.engine import Engine
    from harcube.flows.study import run_study

    with Engine(workers=workers, scheduler=scheduler, inline=inline, progress=progress) as engine:
        return engine.run(
            run_study,
            study=study,
            data=data,
            workspace=workspace,
            overrides=overrides,
            budget=budget,
            fraction=fraction,
            options=options,
        )


def open_cube(name: str | Path, *, workspace: str | Path = DEFAULT_WORKSPACE) -> xr.Dataset:
    """Opens the latest cube of a study, and checks that it is whole.

    Parameters
    ----------
    name : str or Path
        The study's name or its TOML file, or the ``.zarr`` path of any cube. ``NAME@2`` and
        ``NAME@previous`` are earlier versions, as ``harcube list NAME`` numbers them.
    workspace : str or Path
        Where the study ran.

    Returns
    -------
    xarray.Dataset
        In memory, with a dimension for each factor.

    Examples
    --------
    >>> harcube.open_cube("demo").f1_macro.sel(sensors="acc")  # doctest: +SKIP
    """
    from harcube.storage import cubes

    return cubes.open_cube(Workspace(workspace), name)


def open_predictions(
    study: str | Path, *, workspace: str | Path = DEFAULT_WORKSPACE, **levels: Any
) -> pd.DataFrame:
    """Opens the held-out predictions of one cell of a study.

    Parameters
    ----------
    study : str or Path
        As the `name` of `open_cube`.
    workspace : str or Path
        Where the study ran.
    **levels
        The cell, such as ``classifier="svm"``. Factors that are left out take the best cell's levels.

    Returns
    -------
    pandas.DataFrame
        A row for each test of a window: ``subject``, ``position``, ``recording``, ``start_s``, ``end_s``,
        ``fold``, ``true``, ``predicted`` and ``confidence``. ``attrs["levels"]`` names the cell.

    Raises
    ------
    InputError
        If the cell has no score, or the cube is from harcube 0.1.

    Examples
    --------
    >>> windows = harcube.open_predictions("demo", classifier="rf")  # doctest: +SKIP
    """
    from harcube.storage import cubes

    return cubes.open_predictions(Workspace(workspace), study, levels)


def open_signals(name: str, *, workspace: str | Path = DEFAULT_WORKSPACE) -> xr.DataTree:
    """Opens the recordings of an ingested source, and checks that they are whole.

    Parameters
    ----------
    name : str
        The name that ``harcube ingest`` gave it.
    workspace : str or Path
        Where it was ingested.

    Returns
    -------
    xarray.DataTree
        In memory, laid out as `read` gives it.

    Examples
    --------
    >>> [leaf.path for leaf in harcube.open_signals("motionsense").leaves]  # doctest: +SKIP
    """
    from harcube.signals.labelled import to_tree
    from harcube.storage.signals import read_catalogue, read_recordings

    place = Workspace(workspace)
    catalogue = read_catalogue(place, name)
    recordings = (r for block in catalogue.blocks for r in read_recordings(place, block.store))
    return to_tree(recordings, catalogue.model_dump(include={"name", "format", "credit", "errors"}))
