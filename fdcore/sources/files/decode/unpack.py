"""From a file to the bytes of the tables in it: gzip, bzip2, xz, zip and tar are opened."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from fdcore.errors import InputError
from fdcore.notes import Note
from fdcore.sources.files.contents import Incomplete
from fdcore.sources.files.limits import MAX_MEMBERS, check_size, check_unpacked

_STREAMS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_CORRUPT = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError)
_BAD_ARCHIVE = (zipfile.BadZipFile, tarfile.TarError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CHUNK, _MAX_BUFFERED = 1 << 23, 1 << 26
_MAX_DEPTH = 3


def bytes_of(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
        check_size(str(path), path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def is_ignored(name: str) -> bool:
    """Whether a file is hidden, a lock, or a download or copy in progress."""
    name = name.lower()
    return (
        name.startswith((".", "~$", "__macosx"))
        or name.endswith(("~", ".lock", ".tmp", ".part", ".partial", ".filepart", ".crdownload"))
        or name in ("thumbs.db", "desktop.ini")
    )


def members(data: bytes, name: str) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of each file inside, or of the file itself if it is not packed."""
    return _Unpacker(name, len(data)).members(data, name, 0)


class _Unpacker:
    """Counts what one file unpacks to, however its archives are nested."""

    def __init__(self, name: str, packed: int) -> None:
        self.name, self.packed, self.size, self.count = name, packed, 0, 0

    def members(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        magic = next((magic for magic in _STREAMS if data.startswith(magic)), None)
        is_tar = data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]
        if magic is None and not is_tar and not data.startswith((b"PK\3\4", b"PK\5\6")):
            yield name, data
            return
        if depth == _MAX_DEPTH:
            raise InputError(f"{name} is packed more than {_MAX_DEPTH} times over; unpack it first")
        try:
            if magic is not None:
                yield from self.members(self._decompress(data, magic), name, depth + 1)
            elif is_tar:
                yield from self._tar_members(data, name, depth)
            else:
                yield from self._zip_members(data, name, depth)
        except InputError:
            raise
        except RuntimeError:  # NotImplementedError is one
            raise InputError(
                f"{name} has a password or an unusual compression; unpack it first"
            ) from None
        except (*_CORRUPT, *_BAD_ARCHIVE):
            raise Incomplete(Note("file_damaged", file=name)) from None

    def _decompress(self, data: bytes, magic: bytes) -> bytes:
        """A large stream is measured first and read again, so that a refusal costs no memory."""
        chunks, size, packed = [], 0, io.BytesIO(data)
        with _STREAMS[magic](packed) as stream:  # type: ignore[operator]
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                self._count_bytes(len(chunk))
                check_unpacked(self.name, size, packed.tell())
                if size <= _MAX_BUFFERED:
                    chunks.append(chunk)
            if size <= _MAX_BUFFERED:
                return b"".join(chunks)
            chunks.clear()
            stream.seek(0)
            return stream.read(size)

    def _zip_members(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
            self._count_bytes(sum(entry.file_size for entry in entries))
            self._count_files(len(entries))
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                yield name, data
                return
            for entry in sorted(entries, key=lambda entry: (entry.date_time, entry.filename)):
                parts = PurePosixPath(entry.filename).parts
                if entry.file_size and not any(map(is_ignored, parts)):
                    with archive.open(entry) as stream:
                        inside = stream.read(entry.file_size)  # no more than it declares
                    yield from self.members(inside, f"{name}/{entry.filename}", depth + 1)

    def _tar_members(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            entries = []
            for entry in archive:
                self._count_files(1)
                ignored = any(map(is_ignored, PurePosixPath(entry.name).parts))
                if entry.isfile() and entry.size and not entry.issparse() and not ignored:
                    entries.append(entry)
        for entry in sorted(entries, key=lambda entry: (entry.mtime, entry.name)):
            inside = data[entry.offset_data : entry.offset_data + entry.size]
            yield from self.members(inside, f"{name}/{entry.name}", depth + 1)

    def _count_files(self, count: int) -> None:
        self.count += count
        if self.count > MAX_MEMBERS:
            raise InputError(f"{self.name} packs more than the limit of {MAX_MEMBERS:,} files")

    def _count_bytes(self, size: int) -> None:
        self.size += size
        check_unpacked(self.name, self.size, self.packed)
