"""The model that retraining keeps current, the one before it, and what each has learned from."""

from collections.abc import Iterable
from dataclasses import dataclass

from harcube.signals.catalogue import Catalogue
from harcube.storage.signals import catalogue_at, write_catalogue
from harcube.storage.workspace import Workspace
from harcube.studies.study import safe_name


@dataclass(frozen=True)
class ModelStore:
    workspace: Workspace
    name: str

    @property
    def location(self) -> str:
        return self.workspace.locate(self._path("current.harcube"))

    def current(self) -> bytes | None:
        return self.workspace.read(self._path("current.harcube"))

    def promote(self, bundle: bytes, data: Iterable[tuple[str, Catalogue]]) -> None:
        """Makes a model the current one, which is whole at every point. `data` is by fingerprint."""
        for fingerprint, catalogue in data:
            write_catalogue(self.workspace, catalogue, self._data_path(fingerprint))
        if (current := self.current()) is not None:
            self.workspace.write(self._path("previous.harcube"), current)
        self.workspace.write(self._path("current.harcube"), bundle)

    def catalogue(self, fingerprint: str) -> Catalogue | None:
        """A source as it was when a model learned from it. Its stores never change."""
        return catalogue_at(self.workspace, self._data_path(fingerprint))

    def last_tried(self) -> str:
        """The key of the last candidate, whether it won or not."""
        return (self.workspace.read(self._path("tried")) or b"").decode(errors="replace")

    def note_tried(self, key: str) -> None:
        self.workspace.write(self._path("tried"), key.encode())

    def _data_path(self, fingerprint: str) -> str:
        return self._path(f"data/{safe_name(fingerprint, 'data')}.json")

    def _path(self, file: str) -> str:
        return f"models/{safe_name(self.name, 'a model')}/{file}"
