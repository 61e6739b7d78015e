"""The data folders that ship with labmeas, in a checkout and in an install."""

from pathlib import Path
from typing import Literal

from labmeas.errors import InputError, suggest

Kind = Literal["instruments", "procedures", "sim_configs"]


def folder(kind: Kind) -> Path:
    """The folder that holds the bundled files of this kind."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / kind
    return installed if installed.is_dir() else package.parent / kind


def names(kind: Kind) -> list[str]:
    return sorted(path.stem for path in folder(kind).glob("*.toml"))


def find(name: str | Path, kind: Kind, base: Path = Path()) -> Path:
    """Find a user's file, relative to `base`, or else the bundled file of that name."""
    path = base / name
    if path.is_file():
        return path
    stem = str(name).removesuffix(".toml")
    if stem in names(kind):
        return folder(kind) / f"{stem}.toml"
    raise InputError(
        f"{path}: no such file, and no bundled file has that name. {suggest(stem, names(kind))}"
    )
