"""Plans and evaluates studies on one folder of recordings, without the cost of a cube and a report."""

from functools import cache, partial

from harcube.evaluation.evaluate import evaluate
from harcube.flows.preparation import sample_at
from harcube.flows.staging import staged
from harcube.readers.options import ReadOptions
from harcube.storage.cache import Cache
from harcube.storage.workspace import Workspace
from harcube.studies.plan import make_plan
from harcube.studies.study import load_study
from harcube.tasks.inputs import CachedSource
from harcube.tasks.preprocessing import window_index


class Planner:
    def __init__(self, folder, *others, **options):
        workspace = Workspace(folder.parent / "workspace")
        with staged(workspace) as staging:
            self._catalogues = staging.add_all([folder, *others], ReadOptions(**options))
            staging.commit()
        self._cache = Cache(workspace)
        self._source = cache(partial(CachedSource, self._cache))
        self._index = cache(partial(window_index, self._cache))

    def plan(self, study):
        return make_plan(load_study(study), self._catalogues)

    def index(self, plan, planned):
        return self._index(sample_at(plan, planned.cell.split.positions_read), planned.cell.recipe.signal)

    def outcome(self, plan, planned):
        sample = sample_at(plan, planned.cell.split.positions_read)
        return evaluate([planned.cell], self.index(plan, planned), partial(self._source, sample))[0]
