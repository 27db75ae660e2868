"""The names of a SigMF pair. It imports no reader, so that a command can check its paths at once."""

from pathlib import Path

META, DATA = ".sigmf-meta", ".sigmf-data"


def pair_paths(stem: str | Path) -> tuple[Path, Path]:
    """Return the metadata's and the data's path, given either of them or their stem."""
    name = str(stem).removesuffix(META).removesuffix(DATA).removesuffix(".sigmf")
    return Path(name + META), Path(name + DATA)


def link_stem(stem: str | Path) -> Path:
    """Return where `--uplink STEM` puts all that is not a preamble."""
    return Path(str(pair_paths(stem)[0]).removesuffix(META) + "-link")
