"""Finding the files, and knowing one again."""

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from wimf_hpc.errors import InputError
from wimf_hpc.store.archive.choice import natural_order
from wimf_hpc.store.results.tables import TABLE_START

# What lies beside recordings in a folder. Named outright, any file is tried.
_NOT_RECORDINGS = (
    *(".tdms_index", ".md", ".toml", ".json", ".yaml", ".yml", ".xml", ".ini", ".cfg", ".log"),
    *(".html", ".pdf", ".png", ".jpg", ".jpeg", ".py", ".sh", ".m", ".out", ".db", ".lock"),
    *(".tmp", ".part", ".partial", ".crdownload", "~", "readme", "readme.txt"),
)
_EXPORTED = tuple(TABLE_START + third for third in (b"mode,", b"component,", b"status,"))
_PROBES, _PROBE_BYTES = 16, 4096


@dataclass(frozen=True)
class File:
    path: Path
    name: str  # With its folders where the file's own name is not enough.

    def key(self) -> str:
        """A digest of the size and of bytes from all over the file, then the path."""
        with self.path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            digest = hashlib.blake2b(str(size).encode(), digest_size=12)
            for probe in range(_PROBES):
                stream.seek(max(0, size - _PROBE_BYTES) * probe // (_PROBES - 1))
                digest.update(stream.read(_PROBE_BYTES))
        return f"{digest.hexdigest()} {_as_text(self.path)}"


class Known:
    """The files that an archive has, from their keys. A file that was moved is still known."""

    def __init__(self, keys: Collection[str]) -> None:
        self._contents = {self._content(key) for key in keys}
        self._paths = {key.partition(" ")[2] for key in keys}
        self._names = dict(map(self._content, keys))

    def has(self, key: str) -> bool:
        return self._content(key) in self._contents

    def twin_of(self, key: str) -> str | None:
        """The name of an earlier file with the same content. Remembers this one otherwise."""
        digest, name = self._content(key)
        first = self._names.setdefault(digest, name)
        return None if first == name else first

    def has_path_of(self, key: str) -> bool:
        return key.partition(" ")[2] in self._paths

    @staticmethod
    def _content(key: str) -> tuple[str, str]:
        digest, _, path = key.partition(" ")
        return digest, path.rpartition("/")[2]


def find_files(sources: Sequence[str], others: Collection[Path]) -> list[File]:
    """In natural order. `others`, such as the table of conditions, are left out."""
    found = {path.parent.resolve() / path.name for source in sources for path in _matches(source)}
    paths = [path for path in found if path.resolve() not in others]
    ordered = sorted(paths, key=lambda path: natural_order(str(path)))
    uses = Counter(path.name for path in ordered)
    top = os.path.commonpath([path.parent for path in ordered]) if ordered else ""
    return [
        File(path, _as_text(path.relative_to(top) if uses[path.name] > 1 else path.name))
        for path in ordered
    ]


def _matches(source: str) -> Iterator[Path]:
    path = Path(source).expanduser()
    if path.is_file():
        yield path
    elif path.is_dir():
        if _is_store(path):
            raise InputError(f"{source} is a Zarr store already. Give it to `wimf-hpc process`.")
        yield from _walk(path)
    elif glob.has_magic(source):
        for match in map(Path, glob.iglob(str(path), recursive=True)):  # noqa: PTH207
            yield from _walk(match) if match.is_dir() else filter(_may_be_recording, [match])
    else:
        raise InputError(f"There is no file or folder {source}.")


def _walk(folder: Path) -> Iterator[Path]:
    if _is_store(folder):
        return
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink() and not path.name.startswith((".", "__")):
            yield from _walk(path)
        elif path.is_file() and _may_be_recording(path):
            yield path


def _is_store(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))


def _may_be_recording(path: Path) -> bool:
    if path.name.startswith((".", "~$")) or path.name.lower().endswith(_NOT_RECORDINGS):
        return False
    if path.suffix == ".csv":
        with suppress(OSError), path.open("rb") as stream:
            return not stream.read(64).startswith(_EXPORTED)
    return True


def _as_text(path: Path | str) -> str:
    """The same in every locale, also for a name that is not valid UTF-8."""
    return os.fsencode(path).decode(errors="replace")
