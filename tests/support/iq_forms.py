"""Writes one scene in every form that recordings have, with other programs' writers where we can."""

import gzip
import json
import struct
import tarfile
import wave
import zipfile
import zlib

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile
import zstandard

from tests.support.gnuradio import meta_header

RATE_HZ = 30_720_000
FREQUENCY_HZ = 20_004_960_000
FLAGS = {"sample_rate_hz": RATE_HZ, "center_frequency_hz": FREQUENCY_HZ}
DATATYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i16", "u16", "i32", "u32") for order in ("le", "be")
]


def pairs(samples):
    return np.stack([samples.real, samples.imag], axis=-1)


def encoded(samples, datatype):
    """Return (..., 2) in a SigMF datatype; integers use half of their range."""
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    values = pairs(samples.astype(complex))
    if kind != "f":
        values = np.round(values / np.abs(values).max() * 2 ** (bits - 2)) + (kind == "u") * 2 ** (bits - 1)
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}")


def write_sigmf(stem, data, datatype="cf32_le", captures=None, **fields):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": RATE_HZ, "core:version": "1.2.0"}
        | {f"core:{key}": value for key, value in fields.items()},
        "captures": [
            {f"core:{key}": value for key, value in ({"frequency": FREQUENCY_HZ} | capture).items()}
            for capture in ([{"sample_start": 0}] if captures is None else captures)
        ],
        "annotations": [],
    }
    stem.with_name(fields.get("dataset", stem.name + ".sigmf-data")).write_bytes(bytes(data))
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta, indent=2, sort_keys=True))
    return stem.with_suffix(".sigmf-meta")


def write_matlab_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _sigmf_forms(folder, samples):
    for datatype in DATATYPES:
        yield write_sigmf(folder / datatype, encoded(samples, datatype).tobytes(), datatype), {}
    yield folder / "ci16_le.sigmf-data", {}
    yield folder / "ci16_le", {}
    members = [folder / "ci16_le.sigmf-data", folder / "ci16_le.sigmf-meta"]
    for name, mode in (("a.sigmf", "w"), ("a.sigmf.xz", "w:xz")):
        with tarfile.open(folder / name, mode) as archive:
            for member in members:
                archive.add(member, f"a/{member.name}")
        yield folder / name, {}
    (folder / "a.sigmf.gz").write_bytes(gzip.compress((folder / "a.sigmf").read_bytes(), 1))
    yield folder / "a.sigmf.gz", {}
    with zipfile.ZipFile(folder / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.write(member, member.name)
    yield folder / "a.sigmf.zip", {}
    (folder / "download.zip").write_bytes((folder / "a.sigmf.zip").read_bytes())
    yield folder / "download.zip", {}
    values, cut = encoded(samples, "cf32_le"), len(samples) * 3 // 5
    data = b"HEADER!" + values[:cut].tobytes() + b"MORE!" + values[cut:].tobytes() + b"END"
    captures = [{"sample_start": 0, "header_bytes": 7}, {"sample_start": cut, "header_bytes": 5}]
    write_sigmf(folder / "framed", data, captures=captures, dataset="framed.dat", trailing_bytes=3)
    yield folder / "framed.dat", {}
    both = encoded(np.column_stack([samples[::-1], samples]), "ci16_le")
    yield write_sigmf(folder / "two", both.tobytes(), "ci16_le", num_channels=2), {"channels": [1]}


def _raw_forms(folder, samples):
    for datatype in DATATYPES:
        encoded(samples, datatype).tofile(folder / f"{datatype}.bin")
        yield folder / f"{datatype}.bin", FLAGS | {"datatype": datatype}
    for name, datatype, scale in [
        ("tiny.cf32", "cf32_le", 1e-30),
        ("huge.cfile", "cf32_le", 1e30),
        ("tinier.cf64", "cf64_le", 1e-200),
        ("hackrf.cs8", "ci8", 1),
        ("usrp.sc16", "ci16_le", 1),
    ]:
        encoded(samples.astype(complex) / np.abs(samples).max() * scale, datatype).tofile(folder / name)
        yield folder / name, FLAGS
    (encoded(samples, "cu16_le") >> 4).tofile(folder / "twelve-bits.cu16")
    yield folder / "twelve-bits.cu16", FLAGS
    encoded(samples.conj(), "cf32_le").tofile(folder / "mirrored.cf32")
    yield folder / "mirrored.cf32", FLAGS | {"swap_iq": True}
    gqrx = folder / f"gqrx_20260101_120000_{FREQUENCY_HZ}_{RATE_HZ}_fc.raw"
    encoded(samples, "cf32_le").tofile(gqrx)
    yield gqrx, {}


def _array_forms(folder, samples):
    integers = encoded(samples, "ci16_le")
    arrays = {
        "vector": samples.astype(np.complex64),
        "big-endian-row": samples.astype(">c16")[None],
        "columns": integers,
        "rows": np.ascontiguousarray(integers.T),
        "fortran": np.asfortranarray(integers),
        "records": integers.view([("re", "<i2"), ("im", "<i2")])[:, 0],
    }
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
        yield folder / f"{name}.npy", FLAGS
    np.save(folder / "in-turn.npy", integers.ravel())
    yield folder / "in-turn.npy", FLAGS | {"datatype": "ci16_le"}
    np.savez_compressed(folder / "named.npz", note="roof", iq=samples, fs=RATE_HZ, fc=FREQUENCY_HZ)
    yield folder / "named.npz", {}
    scipy.io.savemat(folder / "apart.mat", {"Q": samples.imag, "I": samples.real})
    yield folder / "apart.mat", FLAGS
    scipy.io.savemat(folder / "v6.mat", {"x": samples[:, None], "Fs": RATE_HZ, "fc": float(FREQUENCY_HZ)})
    yield folder / "v6.mat", {}
    exported = {
        "type": "5G",
        "config": {"CenterFrequency": 1.0 * FREQUENCY_HZ},
        "Fs": RATE_HZ,
        "waveform": samples,
    }
    scipy.io.savemat(
        folder / "v7.mat", {"bits": np.ones(10**6, "i1"), "waveStruct": exported}, do_compression=True
    )
    yield folder / "v7.mat", {}
    scipy.io.savemat(folder / "real.mat", {"both": integers, "longer": np.ones(10**6, "i1")})
    yield folder / "real.mat", FLAGS | {"variable": "both"}
    write_matlab_73(folder / "v73.mat", rx=samples, sample_rate=RATE_HZ, carrier_freq_mhz=FREQUENCY_HZ / 1e6)
    yield folder / "v73.mat", {}


def _wav_forms(folder, samples):
    for datatype in ("cu8", "ci16_le", "ci32_le", "cf32_le"):
        path = folder / f"baseband_{FREQUENCY_HZ}Hz_12-00-00_01-01-2026_{datatype}.wav"
        scipy.io.wavfile.write(path, RATE_HZ, encoded(samples, datatype))
        yield path, {}
    with wave.open(str(folder / "24.wav"), "wb") as file:
        file.setparams((2, 3, RATE_HZ, 0, "NONE", ""))
        file.writeframes(encoded(samples, "ci32_le")[..., None].view("u1")[..., 1:].tobytes())
    yield folder / "24.wav", {"center_frequency_hz": FREQUENCY_HZ}
    data = encoded(samples, "ci16_le").tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16)
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 0, len(data), len(samples), 0)
    (folder / "rf64.wav").write_bytes(
        b"RF64\xff\xff\xff\xffWAVE" + sizes + form + b"data\xff\xff\xff\xff" + data + b"junk"
    )
    yield folder / "rf64.wav", {"center_frequency_hz": FREQUENCY_HZ}
    (folder / "unfinished.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + form + b"data\0\0\0\0" + data)
    yield folder / "unfinished.wav", {"center_frequency_hz": FREQUENCY_HZ}


def _text_forms(folder, samples):
    rows = list(enumerate(encoded(samples, "ci16_le").tolist()))
    texts = {
        "plain.csv": ("".join(f"{i},{q},0\n" for _, (i, q) in rows), "ascii"),
        "counted.dat": ("".join(f"{n} {i} {q}\n" for n, (i, q) in rows), "ascii"),
        "german.csv": (
            "Messung\r\n\r\nQ;I\r\n" + "".join(f"{q},0;{i},0\r\n" for _, (i, q) in rows),
            "utf-16",
        ),
        "spaced.txt": ("".join(f"{i} {'-' if q < 0 else '+'} {abs(q)}i\n" for _, (i, q) in rows), "ascii"),
        "matlab.txt": ("".join(f"{i}{q:+}i\n" for _, (i, q) in rows), "utf-8-sig"),
    }
    for name, (text, encoding) in texts.items():
        (folder / name).write_bytes(text.encode(encoding))
        yield folder / name, FLAGS
    timed = "Time (s),Real,Imag\n" + "".join(f"{n / RATE_HZ!r},{i},{q}\n" for n, (i, q) in rows)
    (folder / "timed.csv").write_text(timed)
    yield folder / "timed.csv", {"center_frequency_hz": FREQUENCY_HZ}


def _program_forms(folder, samples):
    """SDRangel's, SatDump's and GNU Radio's own files, which all say their rate and frequency."""
    shorts, floats = encoded(samples, "ci16_le"), encoded(samples, "cf32_le").tobytes()
    files = {}
    for bits, values in ((16, shorts), (24, shorts.astype("<i4") << 8)):
        header = struct.pack("<IQQII", RATE_HZ, FREQUENCY_HZ, 1_780_000_000_000, bits, 0)
        files[f"{bits}.sdriq"] = header + struct.pack("<I", zlib.crc32(header)) + values.tobytes()
    files["sdriq_renamed.bin"] = files["24.sdriq"]
    stem = f"2026-05-30_12-00-00_{RATE_HZ}SPS_{FREQUENCY_HZ}Hz"
    for extension, datatype in {
        "f32": "cf32",
        "s16": "ci16",
        "s8": "ci8",
        "u8": "cu8",
        "cs32": "ci32",
    }.items():
        files[f"{stem}.{extension}"] = encoded(samples, datatype).tobytes()
    for packed, data in enumerate((shorts.tobytes(), zstandard.compress(shorts.tobytes()))):
        files[f"{packed}_{stem}.ziq"] = struct.pack("<4s?BQQ", b"ZIQ_", packed, 16, RATE_HZ, 2) + b"{}" + data
    first, rest = floats[:96_000], floats[96_000:]
    headers = [
        meta_header(len(first), RATE_HZ, FREQUENCY_HZ),
        meta_header(len(rest), RATE_HZ, FREQUENCY_HZ, 12_000 / RATE_HZ),
    ]
    files["inline.cfile"] = headers[0] + first + headers[1] + rest
    files["detached.dat"], files["detached.dat.hdr"] = floats, b"".join(headers)
    files["killed.dat"] = meta_header(0, RATE_HZ, FREQUENCY_HZ, kind=1, item_bytes=4) + shorts.tobytes()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return [(folder / name, {}) for name in files]


def every_form(folder, samples):
    """Yield each file, with the input settings that it needs because it does not say them itself."""
    for forms in (_sigmf_forms, _raw_forms, _array_forms, _wav_forms, _text_forms, _program_forms):
        yield from forms(folder, samples)
