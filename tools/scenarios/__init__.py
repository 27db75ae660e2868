"""The built-in scenarios. Each is a configuration file; docs/simulator.md gives their figures' sources."""

from pathlib import Path

SCENARIOS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
