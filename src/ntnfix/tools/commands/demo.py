"""`ntnfix demo`: the simulator, the receiver and the navigator, end to end."""

from argparse import Namespace
from typing import Any

from ntnfix.ntn_core.sockets import Endpoints
from ntnfix.tools.config import Config
from ntnfix.tools.system import Jobs, receiver_job, run_system


def informed(config: Config, flags: set[str]) -> Config:
    """Tell `rx` and `nav` what a terminal's owner knows of it, unless their own tables say otherwise.

    That is its height if one was given, whether it moves, and the grade of its errors: never where it is.
    """
    sim = config.sim
    known: dict[str, dict[str, Any]] = {
        "nav": {"errors": sim.errors, "aoa_scale": sim.aoa_scale},
        "rx": {"neighbours": sim.neighbours},
    }
    if "height_m" in sim.model_fields_set:
        known["nav"]["height_m"] = sim.height_m
    if sim.track is not None:
        known["nav"]["motion"] = "vehicle"
    tables = {}
    for name, values in known.items():
        table = getattr(config, name)
        told = {k: v for k, v in values.items() if k not in table.model_fields_set or f"sim.{k}" in flags}
        tables[name] = table.model_copy(update=told)
    return config.model_copy(update=tables)


def demo_jobs(config: Config, endpoints: Endpoints) -> Jobs:
    run = config.run
    # Only the source is told where the truth is published.
    blind = endpoints.model_copy(update={"truth": ""})
    return {
        "source": {
            "settings": config.sim.model_dump(exclude_unset=True),
            "endpoints": endpoints,
            "speed": run.speed,
            "duration_s": run.duration_s,
        },
        "rx": receiver_job(config, endpoints.iq, blind) | {"duration_s": None},
        "nav": {"settings": config.nav, "endpoints": blind},
    }


def main(config: Config, args: Namespace) -> int:
    config = informed(config, {key for key, value in vars(args).items() if value is not None})
    tables = ("run", "sim", "rx", "nav")
    return run_system(config, lambda endpoints: demo_jobs(config, endpoints), json=args.json, tables=tables)
