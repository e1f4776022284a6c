"""From a SOURCE to signals in the workspace. Nothing is stored until the caller commits."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from harcube.errors import DamagedError, InputError, unknown_name
from harcube.fingerprint import code_digest
from harcube.readers.datasets.registry import DATASETS
from harcube.readers.options import ReadOptions
from harcube.readers.sources import Source, open_source, reader_digest
from harcube.recipes.recipe import digest
from harcube.signals.calibration import Calibration
from harcube.signals.catalogue import Block, Catalogue, PartEntry
from harcube.storage import signals
from harcube.storage.workspace import Workspace, scratch_workspace
from harcube.studies.study import name_from, safe_name

SIMULATED = "simulated"


class Ingested(str):
    """A name in the workspace as it is now, even where a file or folder has that name too."""

    catalogue: Catalogue

    def __new__(cls, catalogue: Catalogue) -> "Ingested":
        name = super().__new__(cls, catalogue.name)
        name.catalogue = catalogue
        return name


@dataclass
class Staging:
    """Reads sources into a scratch folder, and only the parts that changed."""

    workspace: Workspace
    scratch: Workspace
    on_part: Callable[[str, int, int], None]
    """Called before a part is read, with the source's name, the part's number and their count."""
    verify: bool = False
    """Whether to check the stores that would be reused."""
    messages: list[str] = field(default_factory=list)
    _added: dict[str, Catalogue] = field(default_factory=dict)

    def add_all(self, sources: Sequence[str | Path], options: ReadOptions) -> list[Catalogue]:
        """For a study. The options go to the exports among them; no ingested name changes meaning."""
        if not sources:
            raise InputError("There is no data. Name a source with --data.")
        catalogues = [self.add(source, options, replacing=False) for source in sources]
        self.check_options_used(sources, catalogues, options)
        names = [catalogue.name for catalogue in catalogues]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The source {twice[0]} is given twice. Pass it once.")
        return catalogues

    def add(
        self,
        source: str | Path,
        options: ReadOptions,
        *,
        name: str | None = None,
        calibration: Calibration | None = None,
        replacing: bool = True,
    ) -> Catalogue:
        text = str(source)
        path = Path(source).expanduser()
        if name is not None and safe_name(name, "signals") == SIMULATED != text:
            raise InputError(f"The name {SIMULATED} is kept for simulated data. Choose another.")
        if isinstance(source, Ingested):
            return source.catalogue
        if not text or not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name too long
            if text in signals.signal_names(self.workspace) and text != SIMULATED:
                return self._ingested(text, name, calibration)
            if text != SIMULATED:
                path = self._downloaded(text)
                name = name or text
        is_simulated = text == SIMULATED and not path.exists()
        origin = SIMULATED if is_simulated else os.path.abspath(path)  # noqa: PTH100 - links keep their names
        if not replacing and options == ReadOptions():
            options, calibration = self._as_ingested(origin)
        flags = {key: v.absolute() if isinstance(v, Path) else v for key, v in asdict(options).items()}
        how = digest(flags, calibration and calibration.as_dict())
        name = name or (SIMULATED if is_simulated else self._free_name(Path(origin), how, replacing))
        before = self._known(name)
        if before and before.origin != origin:
            self.messages.append(f"{name} held {before.origin}, and now holds {origin}.")
        kept = _given(flags, calibration) if replacing else before.ingested_with if before else {}
        draft = Catalogue(name=name, format="", origin=origin, options=how, ingested_with=kept, parts={})
        if not is_simulated and path.is_file():
            files = [path, *filter(None, (options.manifest, options.labels))]
            draft = draft.model_copy(update={"stamp": _stamp(files, how, origin)})
            if before and before.stamp == draft.stamp and self._holds(before.blocks):
                return self.stage(before.model_copy(update={"ingested_with": kept}))
        with _simulation() if is_simulated else open_source(path, options) as opened:
            catalogue = self.read(opened, draft, before, calibration)
        if not catalogue.parts:
            reason = next(iter(catalogue.errors.values()), "")
            raise InputError(f"No recording in {origin} can be read. {reason}")
        return self.stage(catalogue)

    @staticmethod
    def check_options_used(
        sources: Sequence[str | Path], catalogues: Sequence[Catalogue], options: ReadOptions
    ) -> None:
        given = [name for name, value in asdict(replace(options, format=None)).items() if value is not None]
        pairs = zip(sources, catalogues, strict=True)
        if given and not any(Path(s).expanduser().exists() and c.format not in DATASETS for s, c in pairs):
            raise InputError(
                f"--{given[0].replace('_', '-')} describes your own exports, and {sources[0]} is "
                "a dataset or an ingested name. Leave it out."
            )

    def commit(self) -> None:
        while self._added:
            _, catalogue = self._added.popitem()
            for block in catalogue.blocks:
                if signals.has_store(self.scratch, block.store) and not self._holds([block]):
                    signals.copy_store(self.scratch, self.workspace, block.store)
            if catalogue != self._known(catalogue.name):
                signals.write_catalogue(self.workspace, catalogue)

    def _known(self, name: str) -> Catalogue | None:
        with suppress(DamagedError):
            return self._added.get(name) or signals.find_catalogue(self.workspace, name)
        return None

    def _ingested(self, source: str, name: str | None, calibration: Calibration | None) -> Catalogue:
        if calibration:
            raise InputError(
                f"{source} is ingested already. To calibrate it, pass the path of its recordings."
            )
        catalogue = signals.read_catalogue(self.workspace, source)
        if name in (None, source):
            return catalogue
        return self.stage(catalogue.model_copy(update={"name": name}))

    def _as_ingested(self, origin: str) -> tuple[ReadOptions, Calibration | None]:
        """A path hides the name that it was ingested under, so the two must mean the same."""
        holder = self._known(name_from(Path(origin)))
        if holder is None or holder.origin != origin or not holder.ingested_with:
            return ReadOptions(), None
        given = dict(holder.ingested_with)
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        self.messages.append(f"{holder.name} is read as it was ingested, with {flags}.")
        correction = given.pop("calibration", None)
        return ReadOptions(**given), correction and TypeAdapter(Calibration).validate_python(correction)

    def _downloaded(self, name: str) -> Path:
        from harcube.readers.download import fetch

        if name in DATASETS:
            return fetch(DATASETS[name], progress=True)
        if Path(name).suffix or len(Path(name).parts) > 1:
            raise InputError(f"{name} does not exist. Check the path.")
        names = [*signals.signal_names(self.workspace), SIMULATED, *DATASETS]
        raise unknown_name("source (no such path or name)", name, dict.fromkeys(names))

    def _free_name(self, path: Path, how: str, replacing: bool) -> str:
        name = name_from(path)
        holder = self._known(name)
        is_own = holder is None or (holder.origin == str(path) and (replacing or holder.options == how))
        return name if is_own and name != SIMULATED else f"{name}-{digest(str(path), how)[:6]}"

    def _holds(self, blocks: Iterable[Block]) -> bool:
        return all(signals.has_store(self.workspace, block.store, verify=self.verify) for block in blocks)

    def read(
        self, source: Source, draft: Catalogue, before: Catalogue | None, calibration: Calibration | None
    ) -> Catalogue:
        """The draft with the source's parts, those unchanged since `before` as they were."""
        old = before.parts if before else {}
        parts = {}
        errors = dict[str, str]()
        code = [reader_digest(source.format), code_digest(signals.__name__, Calibration.__module__)]
        for number, part in enumerate(source.parts):
            stamp = _stamp(part.files, draft.options, draft.origin, source.format == "folder", code)
            if part.name in old and old[part.name].stamp == stamp and self._holds(old[part.name].blocks):
                parts[part.name] = old[part.name]
                continue
            self.on_part(draft.name, number, len(source.parts))
            with source.reading(part, errors):
                recordings = [calibration.apply(r) if calibration else r for r in part.read()]
            if part.name in errors:
                continue
            blocks = tuple(signals.write_blocks(self.scratch, recordings))
            parts[part.name] = PartEntry(stamp=stamp, blocks=blocks)
        found = {"format": source.format, "credit": source.credit, "errors": errors}
        return draft.model_copy(update={**found, "parts": parts})

    def stage(self, catalogue: Catalogue) -> Catalogue:
        """It is stored at the commit."""
        self._added[catalogue.name] = catalogue
        self.messages += [f"Left out {error}" for error in catalogue.errors.values()]
        return catalogue


@contextmanager
def staged(
    workspace: Workspace, on_part: Callable[[str, int, int], None] = lambda *_: None, *, verify: bool = False
) -> Iterator[Staging]:
    with scratch_workspace() as scratch:
        yield Staging(workspace, scratch, on_part, verify)


@contextmanager
def _simulation() -> Iterator[Source]:
    from harcube.readers.datasets.simulated import simulate

    yield Source(SIMULATED, simulate())


def _given(flags: dict[str, Any], calibration: Calibration | None) -> dict[str, Any]:
    """As they will read back from JSON."""
    flags = flags | {"calibration": calibration and asdict(calibration)}
    return dict(json.loads(json.dumps({key: v for key, v in flags.items() if v is not None}, default=str)))


def _stamp(files: Iterable[Path], *how: object) -> str:
    """Of the content, since a copy or an edit may keep a file's size and time. Paths carry labels too."""
    contents = []
    for path in files:
        try:
            with path.open("rb") as file:
                contents.append((path.parts[-4:], hashlib.file_digest(file, "sha256").hexdigest()))
        except OSError as error:  # The reader reports it.
            contents.append((path.parts[-4:], str(error)))
    return digest(contents, how)
