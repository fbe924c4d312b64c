"""Each check and study, in an environment of its own. `nox -l` lists them."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import nox

nox.options.default_venv_backend = "venv"
nox.options.sessions = ["lint", "types", "tests"]

PROJECT = nox.project.load_toml("pyproject.toml")
ROOT = Path(__file__).parent
EPILEPSY = "estimate epilepsy.csv --value seizures --cluster patient --bootstrap 1999 --seed 1"
# Where old releases differ most: reading frames and files, JAX, and the compiled sweep.
SLICE = [
    "tests/backends/test_jax_sharding.py",
    "tests/cli/test_formats.py",
    "tests/inputs/test_columns.py",
    "tests/kernels/test_cpu_sweep.py",
]
WITHOUT_GPU = ["other-libraries", "cpu-compiler"]
MAIN_JOB = """
import rankicc_xp as rx
result = rx.bootstrap("seizures", "patient", data=rx.datasets.epilepsy(), rng=1)
print(result)
"""


def install(session: nox.Session, extras: str, *groups: str) -> None:
    session.install("-e", f".[{extras}]", *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def quick(session: nox.Session) -> None:
    """Run the suite on NumPy alone, in about two minutes. Arguments after -- go to pytest."""
    session.install("-e", ".", *nox.project.dependency_groups(PROJECT, "quick"))
    session.run(
        "pytest", "-p", "tests.quick", "-n", "auto", "--maxprocesses", "8", *session.posargs
    )


@nox.session
def tests(session: nox.Session) -> None:
    """Run the suite on every library's CPU device. Arguments after -- go to pytest."""
    install(session, "jax,dask,plot,stat-files", "test", *WITHOUT_GPU, "gpu-compiler")
    session.run("pytest", "-n", "auto", "--maxprocesses", "8", *session.posargs)


@nox.session(python="3.11")
def oldest(session: nox.Session) -> None:
    """Run the suite with every lower bound pinned. `-- slice` runs a little, without PyTorch."""
    short = session.posargs == ["slice"]
    extras = ["jax", "plot"] if short else ["jax", "plot", "stat-files", "dask", "torch", "cuda12"]
    optional = PROJECT["project"]["optional-dependencies"]
    bounds = [
        *PROJECT["project"]["dependencies"],
        *(one for name in extras for one in optional[name]),
    ]
    bounds += nox.project.dependency_groups(PROJECT, "test", *([] if short else ["cpu-compiler"]))
    # Without a GPU, CuPy needs none of the CUDA libraries.
    pins = [bound.replace(">=", "==").replace("[ctk]", "") for bound in bounds]
    session.install("-e", ".", *pins)
    session.run(
        "pytest", "-n", "auto", "--maxprocesses", "8", *(SLICE if short else session.posargs)
    )


@nox.session
def lint(session: nox.Session) -> None:
    """Check the style and format of all code."""
    session.install(*nox.project.dependency_groups(PROJECT, "lint"))
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Check the types of the source."""
    install(session, "jax,plot", "types")
    session.run("mypy")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into build/docs. A warning is an error."""
    install(session, "plot", "docs")
    session.run("sphinx-build", "--fail-on-warning", "--fresh-env", "docs", "build/docs")


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Measure every speed and memory target. Run it with nothing else running."""
    install(session, "jax,dask,plot", "benchmarks", "test", *WITHOUT_GPU, "gpu-compiler")
    session.run("python", "-m", "benchmarks.speed", *session.posargs)


@nox.session
def studies(session: nox.Session) -> None:
    """Rerun the simulation studies named after --. `-- --help` lists them."""
    install(session, "plot")
    session.run("python", "-m", "benchmarks.studies", *session.posargs)


@nox.session(name="cupy-compile")
def cupy_compile(session: nox.Session) -> None:
    """Replay every function on real CuPy with no GPU, and compile all its kernels with NVRTC."""
    compilers = nox.project.dependency_groups(PROJECT, "cpu-compiler", "gpu-compiler")
    session.install("-e", ".", "cupy-cuda13x>=14.1.0", *compilers)
    session.run("python", "-m", "tests.backends.cupy_calls", *session.posargs)


@nox.session
def gpu(session: nox.Session) -> None:
    """Run the suite and the benchmarks on CuPy, JAX and PyTorch GPUs: `-- cuda12` or `cuda13`."""
    cuda = session.posargs[0] if session.posargs else "cuda13"
    if not shutil.which("nvidia-smi"):
        session.error("No GPU found: nvidia-smi is not on the PATH.")
    install(session, f"{cuda},torch,dask,plot,stat-files", "test", "benchmarks", "cpu-compiler")
    session.install(f"jax[{cuda}]")
    # JAX would otherwise take most of the memory that the other two need.
    session.env.update(RANKICC_TEST_GPU="1", XLA_PYTHON_CLIENT_PREALLOCATE="false")
    session.run("rankicc", "check", "--require-gpu")
    session.run("pytest")
    session.run("python", "-m", "benchmarks.speed", "gpu-sweep", "gpu")


@nox.session(name="gpu-compile")
def gpu_compile(session: nox.Session) -> None:
    """Compile the JAX programs for an A100. It needs Linux and no GPU, and runs nothing."""
    install(session, "jax")
    # One release for all, and only the compiler of CUDA's libraries.
    session.install("jax[cuda12-local]", "nvidia-cuda-nvcc-cu12")
    session.run("python", "-m", "benchmarks.speed.gpu_compile", *session.posargs)


@nox.session
def package(session: nox.Session) -> None:
    """Build the sdist and wheel, and run the main job from the wheel and from a git URL."""
    session.install("build")
    shutil.rmtree("dist", ignore_errors=True)
    session.run("python", "-m", "build")  # Builds the wheel from the sdist, which tests both.
    (wheel,) = (ROOT / "dist").glob("*.whl")
    if "rankicc_xp/_kernels/cuda/sweep.cu" not in zipfile.ZipFile(wheel).namelist():
        session.error("The wheel lacks the source of the CUDA sweep.")
    for source in (str(wheel), f"git+{ROOT.as_uri()}"):
        with tempfile.TemporaryDirectory() as folder, session.chdir(folder):
            session.run("python", "-m", "venv", "clean")
            scripts = Path(folder, "clean", Path(session.bin).name)
            session.run(scripts / "python", "-m", "pip", "install", "-q", source, external=True)
            shutil.copy(ROOT / "rankicc_xp/datasets/epilepsy.csv", folder)
            for command in (["python", "-c", MAIN_JOB], ["rankicc", *EPILEPSY.split()]):
                printed = session.run(
                    scripts / command[0], *command[1:], external=True, silent=True
                )
                print(printed)
                if "0.6582" not in str(printed):
                    session.error(f"{command[0]} did not give the epilepsy result from {source}.")
