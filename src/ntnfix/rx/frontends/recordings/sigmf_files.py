"""Finds the metadata and the data of a SigMF recording: a pair of files, or members of an archive."""

import gzip
import logging
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.frontends.recordings.contents import PIECE_BYTES, Region, spool

_log = logging.getLogger(__name__)

META, DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".sigmf.tar", ".sigmf.tar.gz")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}
_ZIP_MAGIC = b"PK"
_MAX_MEMBERS = 10_000
_ARCHIVE_ERRORS = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error)


@dataclass(frozen=True, slots=True)
class SigmfFiles:
    meta: Region
    open_data: Callable[[str | None], Region]  # takes the name that `core:dataset` gives, if any


def find_sigmf(path: Path, files: ExitStack) -> SigmfFiles | None:
    """Return the recording that a path names by either file, its stem or its archive; None if no SigMF."""
    if path.name.lower().endswith(_ARCHIVES) and path.is_file():
        return _in_archive(Region.whole(files.enter_context(path.open("rb"))), files)
    if not path.name:
        return None
    is_named = path.suffix in (META, DATA, ".sigmf")
    meta = path.with_suffix(META) if is_named or path.is_file() else path.with_name(path.name + META)
    if path.suffix != META and not meta.is_file():
        return None
    if not is_named and path.is_file() and not _names_dataset(meta, path):
        return None

    def open_data(name: str | None) -> Region:
        data = meta.with_suffix(DATA) if name is None else meta.parent / PurePosixPath(name).name
        if not data.is_file():
            raise InputError(f"its samples should be in {data.name}, which is missing")
        return Region.whole(files.enter_context(data.open("rb")))

    return SigmfFiles(Region.whole(files.enter_context(meta.open("rb"))), open_data)


def _names_dataset(meta: Path, data: Path) -> bool:
    with meta.open("rb") as file:
        return f'"{data.name}"'.encode() in file.read(PIECE_BYTES)


def _in_archive(region: Region, files: ExitStack) -> SigmfFiles:
    if region.size == 0:
        raise InputError("it is empty")
    try:
        contents = (
            _zip_members(region, files) if region.take(0, 2) == _ZIP_MAGIC else _tar_members(region, files)
        )
    except (*_ARCHIVE_ERRORS, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None
    metas = [name for name in contents if name.suffix == META and not name.name.startswith("._")]
    if not metas:
        raise InputError(f"the archive holds no {META} file")
    if len(metas) > 1:
        _log.warning("The archive holds %d recordings; reading the first, %s.", len(metas), metas[0].stem)

    def open_data(name: str | None) -> Region:
        data = metas[0].with_suffix(DATA) if name is None else metas[0].parent / PurePosixPath(name).name
        if data not in contents:
            raise InputError(f"the archive lacks {data.name}")
        return contents[data]

    return SigmfFiles(contents[metas[0]], open_data)


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    with stream:
        yield from iter(lambda: stream.read(PIECE_BYTES), b"")


def _tar_members(region: Region, files: ExitStack) -> dict[PurePosixPath, Region]:
    if unpack := _UNPACKERS.get(region.take(0, 2)):
        region = spool(_pieces(unpack(region.file)), files)
    region.file.seek(0)
    with tarfile.open(fileobj=region.file, mode="r:") as archive:
        return {
            PurePosixPath(member.name): region.part(member.offset_data, member.size)
            for member in islice(archive, _MAX_MEMBERS)
            if member.isfile() and not member.issparse()
        }


def _zip_members(region: Region, files: ExitStack) -> dict[PurePosixPath, Region]:
    with zipfile.ZipFile(region.file) as archive:
        wanted = [member for member in archive.infolist()[:_MAX_MEMBERS] if not member.is_dir()]
        unpacked = spool((piece for member in wanted for piece in _pieces(archive.open(member))), files)
    contents, offset = {}, 0
    for member in wanted:
        contents[PurePosixPath(member.filename)] = unpacked.part(offset, member.file_size)
        offset += member.file_size
    return contents
