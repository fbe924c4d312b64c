"""Compile for an A100 with XLA's own GPU compiler, and with no GPU: ``nox -s gpu-compile``.

Nothing runs. Each row says what the compiler made, and the exit status is 1 if any has a fault.
"""

import argparse
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rankicc_xp as rx
from benchmarks.speed.measuring import power

_MEMORY = 80 * 2**30
_A100 = f"""
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }} core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 registers_per_core_limit: 65536 registers_per_block_limit: 65536
  l2_cache_size: 41943040 memory_bandwidth: 2039000000000 device_memory_size: {_MEMORY}
}}
platform_name: "CUDA" device_description_str: "NVIDIA A100"
dnn_version_info {{ major: 9 minor: 7 }} runtime_version {{ major: 12 minor: 8 }}
"""
_CLUSTER_SIZE = 10
_COLUMNS = [
    *("work", "rows", "fusions", "longest loop", "waits for the host", "float32 scatters"),
    *("scratch, MB", "faults"),
]


def _works() -> dict[str, Callable[[Any, Any], Any]]:
    import jax

    def bootstrap(x: Any, cluster: Any) -> Any:
        n_clusters = len(x) // _CLUSTER_SIZE
        return rx.bootstrap(x, cluster, rng=1, n_clusters=n_clusters).confidence_interval

    return {
        "estimate": lambda x, cluster: rx.rank_icc(x, cluster).confidence_interval,
        "jackknife": lambda x, cluster: rx.rank_icc(x, cluster, ci="jackknife").confidence_interval,
        "bootstrap": bootstrap,
        "soft": jax.value_and_grad(rx.soft_rank_icc),
    }


def _compiled(function: Callable[..., Any], rows: int) -> Any:
    import jax
    from jax.experimental import topologies

    a100 = topologies.get_topology_desc(platform="cuda", target_config=_A100, topology="1x1x1")
    there = jax.NamedSharding(jax.sharding.Mesh(np.array(a100.devices), "gpu"), jax.P())
    shapes = (jax.ShapeDtypeStruct((rows,), kind, sharding=there) for kind in ("float32", "int32"))
    # Tuning would time kernels on the device.
    options = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
    return jax.jit(function).lower(*shapes).compile(options)


def describe(text: str, rows: int, scratch: int) -> tuple[list[str], list[str]]:
    """Return the cells of a program's row, and its faults."""
    from rankicc_xp._kernels.xla import CPU_CHUNK

    loops = re.findall(r" while\(.*", text)
    steps = sorted(int(n) for n in re.findall(r"known_trip_count\W+n\W+(\d+)", "\n".join(loops)))
    faults = {
        # Most cards are slow at float64 arithmetic. An atomic addition waits on memory instead.
        "float64 arithmetic": re.search(r"= f64\S* (multiply|divide|dot|reduce\S*)\(", text),
        "a callback to the host": "callback" in "".join(re.findall('_target="(.*?)"', text)),
        "more scratch than half the memory": scratch > _MEMORY / 2,
        "a CPU's short chunks": max(steps, default=0) >= rows // CPU_CHUNK,
    }
    waits = len(loops) - len(steps) + text.count(" conditional(")
    swaps = len(re.findall(r"= f32\S* scatter\(", text))
    cells = text.count(" fusion("), max(steps, default=0), waits, swaps, round(scratch / 1e6)
    return [f"{cell:,}" for cell in cells], [fault for fault, found in faults.items() if found]


def main() -> int:
    os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    works = _works()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed.gpu_compile", description=__doc__
    )
    parser.add_argument("works", nargs="*", help=f"{', '.join(works)}; default: all")
    parser.add_argument("--rows", nargs="+", type=float, default=[1e6, 1e8])
    parser.add_argument("--keep", type=Path, help="a folder for the text of each program")
    options = parser.parse_args()
    if unknown := set(options.works) - set(works):
        parser.error(f"no work is called {', '.join(sorted(unknown))}")

    import jax

    jax.devices()  # Loads the CUDA plugin.
    print("|", " | ".join(_COLUMNS), "|", "\n" + "|---" * len(_COLUMNS) + "|")
    sound = True
    for name in options.works or works:
        for rows in map(int, options.rows):
            program = _compiled(works[name], rows)
            text = program.as_text()
            cells, faults = describe(text, rows, program.memory_analysis().temp_size_in_bytes)
            print("|", " | ".join([name, power(rows), *cells, ", ".join(faults)]), "|", flush=True)
            sound &= not faults
            if options.keep:
                options.keep.mkdir(parents=True, exist_ok=True)
                (options.keep / f"{name}-{power(rows)}.txt").write_text(text)
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
