"""The study and recipe files that come with harcube."""

from pathlib import Path

_FOLDERS = {"study": Path(__file__).parent / "builtin", "recipe": Path(__file__).parent / "recipes"}


def builtin_names(kind: str) -> list[str]:
    return sorted(path.stem for path in _FOLDERS[kind].glob("*.toml"))


def builtin_file(kind: str, name: str) -> Path:
    return _FOLDERS[kind] / f"{name}.toml"
