"""From a SOURCE to signals in the workspace. Nothing is stored until the caller commits."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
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
from harcube.tasks.ingest import IngestJob, content_stamp, read_part

SIMULATED = "simulated"


class Ingested(str):
    """A name in the workspace as it is now, even where a file or folder has that name too."""

    catalogue: Catalogue

    def __new__(cls, catalogue: Catalogue) -> "Ingested":
        name = super().__new__(cls, catalogue.name)
        name.catalogue = catalogue
        return name


@dataclass
class Reading:
    """A source that is open. Those of its parts that changed may be read here or on workers."""

    draft: Catalogue
    parts: dict[str, PartEntry | str | IngestJob]
    """What is stored, why it is left out, or the job that is yet to read it."""

    @property
    def unread(self) -> list[IngestJob]:
        return [job for job in self.parts.values() if isinstance(job, IngestJob)]


@dataclass
class Staging:
    """Reads sources into a scratch folder, and only the parts that changed."""

    workspace: Workspace
    scratch: Workspace
    on_part: Callable[[str, int, int], None]
    """Called before a part is read here, with the source's name, the part's number and their count."""
    verify: bool = False
    """Whether to check the stores that would be reused."""
    messages: list[str] = field(default_factory=list)
    open_sources: ExitStack = field(default_factory=ExitStack)
    """An archive stays unpacked until this is closed."""
    _added: dict[str, Catalogue] = field(default_factory=dict)
    _readings: dict[str, Reading] = field(default_factory=dict)

    @property
    def unread(self) -> list[IngestJob]:
        return [job for reading in self._readings.values() for job in reading.unread]

    def accept(self, job: IngestJob, result: PartEntry | str) -> None:
        """A part that a worker has read."""
        self._readings[job.source].parts[job.part.name] = result

    def add_all(self, sources: Sequence[str | Path], options: ReadOptions) -> list[Catalogue]:
        return self.finish(self.open_all(sources, options))

    def add(
        self,
        source: str | Path,
        options: ReadOptions,
        *,
        name: str | None = None,
        calibration: Calibration | None = None,
    ) -> Catalogue:
        return self.finish([self.open(source, options, name=name, calibration=calibration)])[0]

    def open_all(self, sources: Sequence[str | Path], options: ReadOptions) -> list[Catalogue]:
        """For a study. The options go to the exports among them; no ingested name changes meaning."""
        if not sources:
            raise InputError("There is no data. Name a source with --data.")
        drafts = [self.open(source, options, replacing=False) for source in sources]
        self.check_options_used(sources, drafts, options)
        names = [draft.name for draft in drafts]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The source {twice[0]} is given twice. Pass it once.")
        return drafts

    def finish(self, drafts: Sequence[Catalogue]) -> list[Catalogue]:
        """Reads here what no worker has read, and stages the catalogues."""
        catalogues = []
        for catalogue in drafts:
            if reading := self._readings.pop(catalogue.name, None):
                catalogue = self._completed(reading)
                if not catalogue.parts:
                    reason = next(iter(catalogue.errors.values()), "")
                    raise InputError(f"No recording in {catalogue.origin} can be read. {reason}")
                self.stage(catalogue)
            catalogues.append(catalogue)
        self.open_sources.close()
        return catalogues

    def open(
        self,
        source: str | Path,
        options: ReadOptions,
        *,
        name: str | None = None,
        calibration: Calibration | None = None,
        replacing: bool = True,
    ) -> Catalogue:
        """Finds the source and its parts. The catalogue is a draft until `finish`."""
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
        flags = {key: v.absolute() if isinstance(v, Path) else v for key, v in options.identifying().items()}
        how = digest(flags, calibration and calibration.as_dict())
        name = name or (SIMULATED if is_simulated else self._free_name(Path(origin), how, replacing))
        before = self._known(name)
        if before and before.origin != origin:
            self.messages.append(f"{name} held {before.origin}, and now holds {origin}.")
        kept = _given(flags, calibration) if replacing else before.ingested_with if before else {}
        draft = Catalogue(name=name, format="", origin=origin, options=how, ingested_with=kept, parts={})
        if not is_simulated and path.is_file():
            files = [path, *filter(None, (options.manifest, options.labels))]
            code = code_digest(open_source.__module__, read_part.__module__)
            draft = draft.model_copy(update={"stamp": content_stamp(files, how, origin, code)})
            if before and before.stamp == draft.stamp and self._holds(before.blocks):
                return self.stage(before.model_copy(update={"ingested_with": kept}))
        opened = self.open_sources.enter_context(
            _simulation() if is_simulated else open_source(path, options)
        )
        self._readings[name] = self._reading(opened, draft, before, calibration)
        return self._readings[name].draft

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
                    signals.move_store(self.scratch, self.workspace, block.store)
            if catalogue != self._known(catalogue.name):
                signals.write_catalogue(self.workspace, catalogue)

    def _known(self, name: str) -> Catalogue | None:
        if name in self._readings:
            return self._readings[name].draft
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
        return self._completed(self._reading(source, draft, before, calibration))

    def _reading(
        self, source: Source, draft: Catalogue, before: Catalogue | None, calibration: Calibration | None
    ) -> Reading:
        old = before.parts if before else {}
        code = [reader_digest(source.format), code_digest(read_part.__module__)]
        how = digest(draft.options, draft.origin, source.format == "folder", code)
        parts: dict[str, PartEntry | str | IngestJob] = {}
        for part in source.parts:
            stamp = content_stamp(part.files, how, part.context) if part.name in old else ""
            if stamp and old[part.name].stamp == stamp and self._holds(old[part.name].blocks):
                parts[part.name] = old[part.name]
                continue
            parts[part.name] = IngestJob(
                label=f"{draft.name}, {part.name}",
                source=draft.name,
                part=part,
                calibration=calibration,
                tolerant=source.tolerant,
                how=how,
                stamp=stamp,
            )
        return Reading(draft.model_copy(update={"format": source.format, "credit": source.credit}), parts)

    def _completed(self, reading: Reading) -> Catalogue:
        unread = reading.unread
        for number, job in enumerate(unread):
            self.on_part(job.source, number, len(unread))
            reading.parts[job.part.name] = read_part(self.scratch, job)
        parts = {name: entry for name, entry in reading.parts.items() if isinstance(entry, PartEntry)}
        errors = {name: error for name, error in reading.parts.items() if isinstance(error, str)}
        return reading.draft.model_copy(update={"parts": parts, "errors": errors})

    def stage(self, catalogue: Catalogue) -> Catalogue:
        """It is stored at the commit."""
        self._added[catalogue.name] = catalogue
        self.messages += [f"Left out {error}" for error in catalogue.errors.values()]
        return catalogue


@contextmanager
def staged(
    workspace: Workspace, on_part: Callable[[str, int, int], None] = lambda *_: None, *, verify: bool = False
) -> Iterator[Staging]:
    with scratch_workspace() as scratch, ExitStack() as open_sources:
        yield Staging(workspace, scratch, on_part, verify, open_sources=open_sources)


@contextmanager
def _simulation() -> Iterator[Source]:
    from harcube.readers.datasets.simulated import simulate

    yield Source(SIMULATED, simulate())


def _given(flags: dict[str, Any], calibration: Calibration | None) -> dict[str, Any]:
    """As they will read back from JSON."""
    flags = flags | {"calibration": calibration and asdict(calibration)}
    return dict(json.loads(json.dumps({key: v for key, v in flags.items() if v is not None}, default=str)))
