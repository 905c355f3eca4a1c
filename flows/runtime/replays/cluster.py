"""A replay's tasks on a Dask cluster."""

import logging
from collections.abc import Callable, Generator
from typing import Any, Self

from flows.errors import BadInputError, RunError
from flows.extras import import_extra
from flows.pipeline.results import Estimate
from flows.pipeline.segments import Replay
from flows.runtime.replays.segmented import SegmentedReplay, Task
from radio import SourceError

log = logging.getLogger(__name__)

_CONNECT_S = 5


class ClusterReplay(SegmentedReplay):
    """Runs the tasks on a Dask cluster, which retries a task if its worker dies."""

    def __init__(self, replay: Replay, duration_s: float | None, address: str) -> None:
        self._distributed = import_extra("distributed", "cluster", "--scheduler")
        if not address.strip():  # Dask would start a cluster of its own
            raise BadInputError("--scheduler needs an address, like tcp://HOST:8786")
        replay.setup = replay.setup.with_absolute_paths()
        super().__init__(replay, duration_s)
        self._address = address

    def __enter__(self) -> Self:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each failure reaches us as an error too
        try:
            self._client = self._distributed.Client(self._address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BadInputError(
                f"--scheduler: no Dask scheduler answers at {self._address} ({error}); check the address"
            ) from None
        if not self._client.nthreads():
            log.warning("the cluster has no workers; waiting for some")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _workers(self) -> int:
        return max(int(sum(self._client.nthreads().values())), 1)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        task: Task = self._client.submit(function, *arguments, pure=False, fifo_timeout="0ms")
        return task

    def estimates(self) -> Generator[Estimate | None, None, None]:
        try:
            yield from super().estimates()
        except SourceError as error:
            raise RunError(f"on a Dask worker, {error}; every worker needs the recordings at the same path") from None
        except OSError as error:
            raise RunError(f"the scheduler at {self._address} has gone: {error}") from None
        except Exception as error:  # whatever another host raised
            raise RunError(f"the cluster failed ({error!r}); every worker needs this version of dealias") from None
