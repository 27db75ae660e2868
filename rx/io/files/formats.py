"""Tells a file's form, by its content where that says and else by its name, and opens it."""

import logging
from contextlib import ExitStack
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.datatypes import component_dtype
from ntnfix.rx.io.files import gnuradio_meta, matlab, npy, sdriq, text, wav, ziq
from ntnfix.rx.io.files.archives import ZIP_MAGIC
from ntnfix.rx.io.files.contents import ByteRange, Contents
from ntnfix.rx.io.files.named_errors import naming_file
from ntnfix.rx.io.files.names import hints_in
from ntnfix.rx.io.files.raw import open_raw, warn_of_other_datatype
from ntnfix.rx.io.files.recording import Recording
from ntnfix.rx.io.files.sigmf import Sigmf
from ntnfix.rx.io.files.sigmf_files import find_sigmf
from ntnfix.rx.io.overrides import UNUSED_BY_FILE, warn_of_unused
from ntnfix.rx.io.settings import InputSettings
from ntnfix.rx.io.sigmf_names import DATA, META

_log = logging.getLogger(__name__)

_COMPRESSED = (".gz", ".xz", ".bz2", ".zst", ".7z", ".rar")
_CONTAINERS = {
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".mat": "MATLAB v5 or v7.3",
    ".wav": "WAV",
    ".sdriq": "SDRangel",
    ".ziq": "SatDump",
}


def open_recording(path: str | Path, settings: InputSettings | None = None) -> Recording:
    """Open an IQ file. Raises InputError, with the cause, if it cannot be read."""
    path, settings = Path(path), settings or InputSettings()
    with naming_file(str(path)), ExitStack() as files:
        found = find_sigmf(path, files)
        contents = (
            Sigmf(found, settings.datatype).contents() if found else _open_single(path, settings, files)
        )
        recording = Recording(str(path), contents, settings, kept := ExitStack())
        kept.push(files.pop_all())
    warn_of_unused(recording.name, settings, UNUSED_BY_FILE)
    return recording


def _open_single(path: Path, settings: InputSettings, files: ExitStack) -> Contents:
    if not path.exists():
        raise InputError("there is no such file")
    if not path.is_file():
        raise InputError("it is a folder, a pipe or a device, and a recording must be a file")
    if path.suffix == DATA and settings.datatype is None:
        raise InputError(f"its {META} file is missing; give --datatype and --sample-rate instead")
    region = ByteRange.whole(files.enter_context(path.open("rb")))
    if region.size == 0:
        raise InputError("it is empty")
    hints = hints_in(path)
    contents = _open_container(path, region, settings, files)
    if contents is None:
        contents = open_raw(region, settings.datatype or hints.datatype)
        if settings.datatype and hints.datatype:
            warn_of_other_datatype(hints.datatype, settings.datatype)
    elif (
        settings.datatype
        and contents.count
        and contents.read(0, 1).dtype != component_dtype(settings.datatype)
    ):
        _log.warning(
            "%s says what type its samples are, so the type that --datatype names is passed over.", path
        )
    contents.sample_rate_hz = contents.sample_rate_hz or hints.sample_rate_hz
    # The name first: a WAV header's frequency has 32 bits, which end at 4.3 GHz.
    contents.center_frequency_hz = hints.center_frequency_hz or contents.center_frequency_hz
    return contents


def _open_container(
    path: Path, region: ByteRange, settings: InputSettings, files: ExitStack
) -> Contents | None:
    head, suffix = region.take(0, 16), path.suffix.lower()
    if head.startswith(npy.MAGIC):
        return npy.open_npy(region, settings)
    if head.startswith(ZIP_MAGIC) and suffix == ".npz":
        return npy.open_npz(region, settings, files)
    if suffix in _COMPRESSED:
        raise InputError("it is compressed; unpack it first")
    if head.startswith(ZIP_MAGIC) and settings.datatype is None:
        raise InputError("it looks like a workbook or an archive, so save it as CSV or unpack it")
    if head.startswith((matlab.MAGIC, matlab.HDF5_MAGIC)) or (suffix == ".mat" and matlab.is_hdf5(region)):
        return matlab.open_matlab(region, settings, files)
    if head.startswith(wav.MAGICS) and head[8:12] == b"WAVE":
        return wav.open_wav(region, settings.datatype)
    if head.startswith(ziq.MAGICS):
        return ziq.open_ziq(region, files)
    if contents := sdriq.open_sdriq(region, named=suffix == ".sdriq"):
        return contents
    if contents := _open_gnuradio(path, region, settings, files):
        return contents
    if suffix in text.SUFFIXES or text.looks_like_text(region):
        return text.open_text(path, region, files, datatype_given=settings.datatype is not None)
    if suffix in _CONTAINERS and settings.datatype is None:
        raise InputError(f"it is not a {_CONTAINERS[suffix]} file; if it is bare IQ, give --datatype")
    return None


def _open_gnuradio(
    path: Path, region: ByteRange, settings: InputSettings, files: ExitStack
) -> Contents | None:
    names_headers = path.suffix == gnuradio_meta.DETACHED_SUFFIX
    other = path.with_suffix("") if names_headers else Path(f"{path}{gnuradio_meta.DETACHED_SUFFIX}")
    beside = ByteRange.whole(files.enter_context(other.open("rb"))) if other.is_file() else None
    if gnuradio_meta.begins_with_header(region):
        if names_headers and beside is None:
            raise InputError(f"its samples should be in {other.name}, which is missing")
        return gnuradio_meta.open_gnuradio_meta(region, beside if names_headers else None, settings.datatype)
    if beside is not None and gnuradio_meta.begins_with_header(beside):
        return gnuradio_meta.open_gnuradio_meta(beside, region, settings.datatype)
    return None
