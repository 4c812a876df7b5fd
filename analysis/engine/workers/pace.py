"""How many jobs go into a task, in worker processes and on a cluster."""

import attrs

_MAX_JOBS_PER_TASK = 256
_TASKS_PER_WORKER = 2


@attrs.define
class Pace:
    """Sizes tasks, from the jobs `submitted` and `finished` and the `seconds` that those took.

    Long tasks hide the cost of sending them, but what runs ahead is wasted when a point ends on its
    errors. So tasks grow from one job to `task_seconds`, and shrink again towards the expected end.

    >>> pace = Pace(1.0, submitted=1200, finished=1000, seconds=10.0)
    >>> [pace.next_size(2, 3, left) for left in (10_000, 400, 220, 205, 150, None)]
    [100, 50, 10, 5, 0, 31]
    """

    task_seconds: float
    submitted: int = 0
    finished: int = 0
    seconds: float = 0.0

    def next_size(self, workers: int, tasks: int, left: float | None) -> int:
        """Jobs for the next task, or 0 to wait, with `tasks` under way and about `left` to go."""
        window = _TASKS_PER_WORKER * workers
        if tasks >= window:
            return 0
        full_size = self.task_seconds * self.finished / max(self.seconds, 1e-9)
        if left is None:
            size = self.finished / (8 * window)
        elif (unassigned := left - (self.submitted - self.finished)) > 0:
            share = min(unassigned, 8 * self.finished) / window
            size = max(share, min(unassigned, full_size / 10))
        else:
            return int(tasks < workers)
        return max(1, round(min(size, full_size, _MAX_JOBS_PER_TASK)))

    def note(self, jobs: int, seconds: float) -> None:
        """Count a finished task."""
        self.finished += jobs
        self.seconds += seconds
