"""Which workers may take a task, and whether they run this version of the package."""

import os
import sys
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

# Workers look this up with `pkgutil.resolve_name`, which works whatever version they have.
_VERSION = "rankicc_xp:__version__"


def is_dask_client(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def client_and_options(executor: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return the Dask client that an executor is or wraps, and its options for `submit`."""
    if is_dask_client(executor):
        return executor, {}
    # What `Client.get_executor` returns cannot scatter, but the client inside it can.
    client = getattr(executor, "_client", None)
    return (client, getattr(executor, "_kwargs", {})) if is_dask_client(client) else None


def count_workers(executor: Any) -> int:
    """Say how many tasks an executor runs at a time."""
    if (on_dask := client_and_options(executor)) is not None:
        return max(1, sum(eligible_workers(*on_dask).values()))
    # The Executor interface has no size. These are the standard library's name and mpi4py's.
    sizes = (getattr(executor, name, None) for name in ("_max_workers", "num_workers"))
    return next((size for size in sizes if size), os.cpu_count() or 1)


def eligible_workers(client: Any, options: dict[str, Any]) -> dict[str, int]:
    """Return the threads of each Dask worker, by address, that `Client.submit` may choose.

    `submit` also takes hosts and resources, where `scatter` and `run` take addresses alone.
    """
    needs = (options.get("resources") or {}).items()
    workers = {
        address: about
        for address, about in client.scheduler_info(n_workers=-1)["workers"].items()
        if all(about["resources"].get(name, 0) >= amount for name, amount in needs)
    }
    if (wanted := options.get("workers")) is not None:
        wanted = [wanted] if isinstance(wanted, str | int) else list(wanted)
        addresses = client.nthreads([one for one in wanted if ":" in str(one)])
        chosen = {
            address: about
            for address, about in workers.items()
            if address in addresses or about["name"] in wanted or about["host"] in wanted
        }
        workers = chosen if chosen or not options.get("allow_other_workers") else workers
    return {address: about["nthreads"] for address, about in workers.items()}


def least_free_memory(client: Any) -> int | None:
    """Return the bytes left to the Dask worker with the fewest, or None if none has a limit."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limited = (about for about in workers if about["memory_limit"])
    # What Dask manages can be spilled to disk.
    return min(
        (
            max(0, one["memory_limit"] - one["metrics"]["memory"] + one["metrics"]["managed_bytes"])
            for one in limited
        ),
        default=None,
    )


def check_cluster(client: Any, workers: Sequence[str] | None = None) -> None:
    """Refuse a Dask cluster whose scheduler, or one of these workers, has another version."""
    try:
        answer = client.run_on_scheduler(resolve_name, _VERSION)
    except ImportError as error:
        answer = error
    _check("Dask's scheduler", answer)
    answers = client.run(resolve_name, _VERSION, workers=workers, on_error="return")
    for address, answer in answers.items():
        _check(f"The Dask worker at {address}", answer)


def check_executor(executor: Any) -> None:
    """Ask one worker for its version, since a plain executor cannot address each."""
    try:
        answer = executor.submit(resolve_name, _VERSION).result()
    except ImportError as error:
        answer = error
    _check("A worker of the executor", answer)


def _check(who: str, answer: Any) -> None:
    """Refuse a failed import or another version. Ignore other errors: that worker was just lost."""
    own = resolve_name(_VERSION)
    if isinstance(answer, ImportError):
        raise RuntimeError(
            f"{who} cannot import rankicc_xp ({answer}). Install rankicc-xp {own} there too."
        ) from answer
    if isinstance(answer, str) and answer != own:
        raise RuntimeError(
            f"{who} has rankicc-xp {answer}, but this process has {own}. Install one version "
            "everywhere, and restart the workers."
        )
