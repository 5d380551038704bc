"""A progress bar that appears only once the work has lasted long enough to need one."""

import time
from typing import Any

_DELAY = 2.0  # Seconds. Shorter work shows no bar, and is spared the import of tqdm.


class Progress:
    """A context that counts steps of work, and shows a bar for them if `enabled`."""

    def __init__(self, label: str, enabled: bool, total: int | None = None) -> None:
        self.label, self.enabled, self.total = label, enabled, total
        self.started, self.done = time.monotonic(), 0
        self.bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def tick(self, steps: int = 1) -> None:
        """Count some steps as done, and start the bar if the work has lasted long enough."""
        self.done += steps
        if self.bar is not None:
            self.bar.update(steps)
        elif self.enabled and time.monotonic() - self.started > _DELAY:
            from tqdm.auto import tqdm

            # disable=None keeps the bar out of logs and pipes.
            self.bar = tqdm(
                desc=self.label, total=self.total, initial=self.done, leave=False, disable=None
            )
