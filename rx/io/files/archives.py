"""The members of a tar or ZIP archive, as regions. None is ever unpacked to a path."""

import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, Any

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.contents import PIECE_BYTES, ByteRange, spool

ZIP_MAGIC = b"PK\x03\x04"

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7": lzma.open}
_MAX_MEMBERS = 10_000  # far above any real one, and it bounds what a damaged input can cost
_ERRORS = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error)


def members_of(region: ByteRange, files: ExitStack) -> dict[PurePosixPath, ByteRange]:
    if region.size == 0:
        raise InputError("it is empty")
    try:
        return (_zip_members if region.take(0, 2) == ZIP_MAGIC[:2] else _tar_members)(region, files)
    except InputError:
        raise
    except (*_ERRORS, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    with stream:
        yield from iter(lambda: stream.read(PIECE_BYTES), b"")


def _tar_members(region: ByteRange, files: ExitStack) -> dict[PurePosixPath, ByteRange]:
    if unpack := _UNPACKERS.get(region.take(0, 2)):
        region = spool(_pieces(unpack(region.file)), files)
    region.file.seek(0)
    with tarfile.open(fileobj=region.file, mode="r:") as archive:
        return {
            PurePosixPath(member.name): region.part(member.offset_data, member.size)
            for member in islice(archive, _MAX_MEMBERS)
            if member.isfile() and not member.issparse()
        }


def _zip_members(region: ByteRange, files: ExitStack) -> dict[PurePosixPath, ByteRange]:
    with zipfile.ZipFile(region.file) as archive:
        wanted = [member for member in archive.infolist()[:_MAX_MEMBERS] if not member.is_dir()]
        unpacked = spool((piece for member in wanted for piece in _pieces(archive.open(member))), files)
    contents, offset = {}, 0
    for member in wanted:
        contents[PurePosixPath(member.filename)] = unpacked.part(offset, member.file_size)
        offset += member.file_size
    return contents
