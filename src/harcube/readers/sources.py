"""Opens a path as whatever it is: a public dataset, one export, or a folder or archive of exports."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from harcube.errors import InputError, unknown_name
from harcube.fingerprint import code_digest
from harcube.readers.datasets.registry import DATASETS
from harcube.readers.files import listing_once, unpacked
from harcube.readers.options import EXPORT_FORMATS, ReadOptions
from harcube.readers.part import SourcePart, memory_for
from harcube.signals.recording import Recording

_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True)
class Source:
    format: str
    """A dataset's name, one export's format, or `folder` for several exports."""
    parts: list[SourcePart]
    credit: str = ""
    tolerant: bool = False
    """Whether to report a part that raises `InputError`, and keep the others."""

    def read_all(self) -> tuple[list[Recording], dict[str, str]]:
        """Reads every part. Gives the recordings, and the error of each part that is left out."""
        recordings: list[Recording] = []
        errors: dict[str, str] = {}
        for part in self.parts:
            with self.reading(part, errors):
                recordings += part.read()
        return recordings, errors

    @contextmanager
    def reading(self, part: SourcePart, errors: dict[str, str]) -> Iterator[None]:
        """Where the source is tolerant, a part's fault ends the block and goes into `errors`."""
        try:
            with memory_for(part.name):
                yield
        except InputError as error:
            if not self.tolerant:
                raise
            errors[part.name] = str(error)


def reader_digest(format: str) -> str:
    """Of all the code that reads a source of this format, so that a changed reader reads it again."""
    if format in DATASETS or format == "simulated":
        datasets = "harcube.readers.datasets"
        return code_digest(f"{datasets}.{format.replace('-', '_')}", f"{datasets}.layout")
    return code_digest(__name__)


@contextmanager
def open_source(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Iterator[Source]:
    """Find the parts of a source. Read them inside the block: an archive is unpacked only that long."""
    path = Path(path).expanduser()
    wanted = options.format
    if wanted is not None and wanted not in (*DATASETS, *EXPORT_FORMATS):
        raise unknown_name("--format", wanted, [*DATASETS, *EXPORT_FORMATS])
    with unpacked(path) as root:
        detects = wanted is None and not options.columns  # whoever names columns means a table
        with listing_once():
            found = [d for d in DATASETS.values() if d.name == wanted or (detects and d.detect(root))]
            if len(found) > 1:
                names = ", ".join(dataset.name for dataset in found)
                raise InputError(f"{path} holds several datasets ({names}). Pass one's folder, or --format.")
            parts = found[0].parts(root) if found else []
        if found:
            yield Source(found[0].name, parts, found[0].credit)
            return
        from harcube.readers.exports.folder import export_parts

        format, parts = export_parts(path, root, options)
        yield Source(format, parts, tolerant=len(parts) > 1)
