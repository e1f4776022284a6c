"""Downloads a public dataset's archive once, into a cache that workspaces share."""

import os
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from harcube.errors import InputError
from harcube.readers.datasets.registry import Dataset

_TIMEOUT_S = (10, 60)  # To connect, and between two blocks.
_BLOCK_BYTES = 1 << 16


def fetch(dataset: Dataset, *, progress: bool) -> Path:
    """The dataset's archive in the cache, downloaded if it is not there yet. It is whole or absent."""
    pass_it = f"pass its path in place of the name {dataset.name!r}"
    if dataset.url is None:
        how = dataset.how_to_get or "Get it from its authors"
        raise InputError(f"{dataset.name} cannot be downloaded automatically. {how}, then {pass_it}.")
    target = _cache_folder() / dataset.name / PurePosixPath(urlsplit(dataset.url).path).name
    if target.is_file():
        return target

    import pooch
    import requests

    logger = pooch.get_logger()
    was_disabled = logger.disabled
    logger.disabled = True
    bar = _Bar(dataset.name, visible=progress)

    def download(url: str, file: str, _: Any) -> None:
        pooch.HTTPDownloader(progressbar=bar, chunk_size=_BLOCK_BYTES, timeout=_TIMEOUT_S)(url, file, None)
        if not _looks_whole(Path(file), target.suffix):
            raise requests.RequestException("the server's answer is not the whole archive")

    try:
        pooch.retrieve(dataset.url, None, fname=target.name, path=target.parent, downloader=download)
    except requests.RequestException as error:
        if error.response is not None:
            cause = f"the server answered {error.response.status_code}"
        else:
            cause = str(error) if type(error) is requests.RequestException else "the connection failed"
        raise InputError(
            f"{dataset.name} could not be downloaded: {cause}. Get {dataset.url} another way and {pass_it}."
        ) from error
    except OSError as error:
        raise InputError(
            f"{dataset.name} cannot be saved in {target.parent}. "
            "Set HARCUBE_CACHE to a folder that you can write to and that has room."
        ) from error
    finally:
        bar.close()
        logger.disabled = was_disabled
    return target


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("HARCUBE_CACHE") or user_cache_path("harcube")).expanduser()


def _looks_whole(path: Path, suffix: str) -> bool:
    """Whether a download is the archive, and not a network's login page sent with status 200."""
    if suffix == ".zip":
        return zipfile.is_zipfile(path)
    with path.open("rb") as file:
        start = file.read(64).lstrip()
    return start.startswith(b"Rar!") if suffix == ".rar" else bool(start) and not start.startswith(b"<")


class _Bar:
    """Rich's progress bar on standard error, with the methods that pooch calls."""

    def __init__(self, name: str, *, visible: bool) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

        self.total = 0
        self._progress = Progress(
            f"Downloading {name}",
            BarColumn(),
            DownloadColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True, quiet=not visible),
            redirect_stdout=False,
            disable=not visible,
        )
        self._task = self._progress.add_task(name, total=None)

    def update(self, size: int) -> None:
        self._progress.start()
        self._progress.update(self._task, total=self.total or None, advance=size)

    def reset(self) -> None:
        """Pooch's last act is to reset the bar and advance it by the total, if the server told one."""
        if self.total:
            self._progress.update(self._task, completed=0)

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
