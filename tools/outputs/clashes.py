"""Refuses, before anything is written, a run whose outputs contradict it or would replace its inputs."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ntnfix.ntn_core.errors import InputError
from ntnfix.rx.io.sigmf_names import DATA, META, link_stem, pair_paths
from ntnfix.tools.outputs.opening import output_paths
from ntnfix.tools.outputs.run_log import LOG_FILES
from ntnfix.tools.runtime.config import Config


def refuse_to_replace_inputs(config: Config, *names: str | None) -> None:
    """`names` are the command's own inputs. Even `--overwrite` replaces only what the run does not read."""
    named = (*names, config.run.sib19, *config.run.sensors, config.run.orbits, config.sim.track)
    named += (config.sim.constellation.orbits,)
    stems = [stem for stem in (config.run.record, config.run.uplink) if stem is not None]
    stems += [link_stem(config.run.uplink)] if config.run.uplink else []
    if len({pair_paths(stem)[0].resolve() for stem in stems}) < len(stems):
        raise InputError("--record and --uplink name the same files")
    for output in (
        *output_paths(config.outputs),
        *filter(None, [config.run.state]),
        *(path for stem in stems for path in pair_paths(stem)),
    ):
        refuse_to_replace(output, *named)


def refuse_to_replace(output: Path, *inputs: Path | str | None) -> None:
    for path in (path for name in inputs if name for path in _files_of(Path(name))):
        with suppress(OSError):  # one of them does not exist
            if output.is_file() and output.samefile(path):
                raise InputError(f"{output} is an input of this run; choose another place to write to")


def refuse_impossible_recording(config: Config, *, streams: bool) -> None:
    """`streams`: the input gives every sample, and not only the windows that the receiver asks for."""
    if config.run.record_all and config.run.record is None:
        raise InputError("--record-all needs --record STEM")
    if config.run.record_all and not streams:
        raise InputError("--record-all needs a live stream: a radio, an endpoint, or a demo at --speed 1")


def _files_of(path: Path) -> Iterator[Path]:
    """A name may stand for a run's folder, or for a SigMF pair."""
    yield path
    yield from (path / name for name in LOG_FILES)
    if path.suffix in (META, DATA) or not path.exists():
        yield from pair_paths(path)
