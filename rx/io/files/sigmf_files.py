"""Finds the metadata and the data of a SigMF recording: a pair of files, or members of an archive."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.files.archives import members_of
from ntnfix.rx.io.files.contents import PIECE_BYTES, ByteRange
from ntnfix.rx.io.sigmf_names import DATA, META

_log = logging.getLogger(__name__)

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".zip", ".tar", ".tar.gz", ".tgz", ".tar.xz")


@dataclass(frozen=True, slots=True)
class SigmfFiles:
    meta: ByteRange
    open_data: Callable[[str | None], ByteRange]  # takes the name that `core:dataset` gives, if any


def find_sigmf(path: Path, files: ExitStack) -> SigmfFiles | None:
    """Return the recording that a path names by either file, its stem or its archive; None if no SigMF."""
    if path.name.lower().endswith(_ARCHIVES) and path.is_file():
        return _in_archive(ByteRange.whole(files.enter_context(path.open("rb"))), files)
    if not path.name:
        return None
    is_named = path.suffix in (META, DATA, ".sigmf")
    meta = path.with_suffix(META) if is_named or path.is_file() else path.with_name(path.name + META)
    if path.suffix != META and not meta.is_file():
        return None
    if not is_named and path.is_file() and not _names_dataset(meta, path):
        return None

    def open_data(name: str | None) -> ByteRange:
        data = meta.with_suffix(DATA) if name is None else meta.parent / PurePosixPath(name).name
        if not data.is_file():
            raise InputError(f"its samples should be in {data.name}, which is missing")
        return ByteRange.whole(files.enter_context(data.open("rb")))

    return SigmfFiles(ByteRange.whole(files.enter_context(meta.open("rb"))), open_data)


def _names_dataset(meta: Path, data: Path) -> bool:
    with meta.open("rb") as file:
        return f'"{data.name}"'.encode() in file.read(PIECE_BYTES)


def _in_archive(region: ByteRange, files: ExitStack) -> SigmfFiles:
    contents = members_of(region, files)
    metas = [name for name in contents if name.suffix == META and not name.name.startswith("._")]
    if not metas:
        raise InputError(f"the archive holds no {META} file; unpack it, and name the recording")
    if len(metas) > 1:
        _log.warning("The archive holds %d recordings; reading the first, %s.", len(metas), metas[0].stem)

    def open_data(name: str | None) -> ByteRange:
        data = metas[0].with_suffix(DATA) if name is None else metas[0].parent / PurePosixPath(name).name
        if data not in contents:
            raise InputError(f"the archive lacks {data.name}")
        return contents[data]

    return SigmfFiles(contents[metas[0]], open_data)
