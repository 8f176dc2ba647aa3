"""Finds the packs of a fleet and their files: a folder with one subfolder a pack."""

from dataclasses import dataclass
from pathlib import Path

from bmsgen.errors import BmsgenError
from bmsgen.logs.read.folders import LOG_SUFFIXES, log_files

_NOT_PACKS = (".", "__MACOSX", "lost+found")


@dataclass(frozen=True)
class PackFiles:
    logs: Path  # The pack's subfolder.
    pack: Path | None
    dbc: Path | None

    def all(self) -> list[Path]:
        return [*log_files(self.logs), *filter(None, (self.pack, self.dbc))]


def pack_folders(fleet: Path, models: Path) -> list[Path]:
    """Absolute paths, since a cluster's workers have working folders of their own."""
    if not fleet.is_dir():
        raise BmsgenError(f"{fleet}: is not a folder. Give a folder with one subfolder a pack.")
    folders = [
        path
        for path in _visible(fleet.absolute())
        if path.is_dir() and path.resolve() != models.resolve()
    ]
    if not folders:
        raise BmsgenError(f"{fleet}: has no subfolders. Put each pack's logs in one of its own.")
    return folders


def loose_logs(fleet: Path) -> list[Path]:
    """Files that look like logs but belong to no pack."""
    return [p for p in _visible(fleet) if p.is_file() and p.suffix.lower() in LOG_SUFFIXES]


def pack_files(folder: Path, shared_pack: Path | None, shared_dbc: Path | None) -> PackFiles:
    """A pack's own pack.toml and DBC take the place of the fleet's."""
    files = _visible(folder)
    if not log_files(folder):
        raise BmsgenError(f"{folder}: holds no logs. Add some, or remove the folder.")
    dbcs = [path for path in files if path.suffix.lower() == ".dbc"]
    if len(dbcs) > 1:
        raise BmsgenError(f"{folder}: holds {len(dbcs)} DBC files. Keep the one for its logs.")
    own_pack = next((path for path in files if path.name.lower() == "pack.toml"), None)
    return PackFiles(folder, own_pack or shared_pack, dbcs[0] if dbcs else shared_dbc)


def _visible(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if not path.name.startswith(_NOT_PACKS)]
