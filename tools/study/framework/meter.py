"""The progress of a set of jobs."""

import logging
from collections.abc import Sequence

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ntnfix.tools.study.framework.jobs import Job

_log = logging.getLogger(__name__)
_PLAIN_STEPS = 10


class Meter(Progress):
    """A bar on a terminal, and a line for each tenth of the work elsewhere."""

    def __init__(self, title: str, jobs: Sequence[Job]) -> None:
        console = Console(stderr=True)
        columns = TextColumn(f"{title:15}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        super().__init__(*columns, console=console, disable=not console.is_terminal, refresh_per_second=2)
        self._total_s = sum({job.key: job.cost_s for job in jobs}.values())
        self._task = self.add_task(title, total=self._total_s)
        self._steps_told = 0
        _log.info("%s: %d jobs.", title, len(jobs))

    def count(self, job: Job) -> None:
        self.advance(self._task, job.cost_s)
        task = self.tasks[0]
        steps = int(_PLAIN_STEPS * task.completed / self._total_s)
        if self.disable and steps > self._steps_told:
            self._steps_told = steps
            _log.info("%s: %.0f %% after %.0f s.", task.description, task.percentage, task.elapsed)
