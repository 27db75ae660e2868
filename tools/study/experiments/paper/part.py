"""The part `paper`."""

from ntnfix.tools.study.experiments.paper import bounds, convergence, grid, iridium, scenario, vehicle
from ntnfix.tools.study.framework.content import Experiment
from ntnfix.tools.study.settings import StudySettings


def experiments(settings: StudySettings) -> list[Experiment]:
    rest = [module.experiment(settings) for module in (vehicle, iridium, scenario, bounds)]
    return [grid.experiment(settings), *convergence.experiments(settings), *rest]
