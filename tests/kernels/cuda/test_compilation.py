"""The shipped source, compiled by NVIDIA's own compiler to machine code. None of it is run."""

import re

import pytest

from rankicc_xp._kernels.cuda import fused
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, INTEGER, THREADS, WEIGHTED, source
from tests.kernels.cuda.emulation import signatures

nvrtc = pytest.importorskip("cuda.bindings.nvrtc")

ARCHITECTURES = [75, 80, 86, 89, 90, 100, 120]
ADDED_BY_CUPY = ("--std=c++17", "-ftz=true")
REGISTERS_OF_A_BLOCK = 65_536

variants = pytest.mark.parametrize("variant", [INTEGER, WEIGHTED, FRACTIONAL], ids="-".join)


def compiled(code, *options):
    """Return the log and the PTX."""
    _, program = nvrtc.nvrtcCreateProgram(code.encode(), b"sweep.cu", 0, [], [])
    options = [option.encode() for option in (*options, *ADDED_BY_CUPY)]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    ptx = bytearray(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    nvrtc.nvrtcDestroyProgram(program)
    return log.decode(), ptx.decode()


def spills(log):
    return [
        int(n) for n in re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    ]


@variants
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_without_a_warning_or_a_spill(variant, architecture):
    log, ptx = compiled(source(), *variant.options, f"-arch=sm_{architecture}", "-Xptxas=-v")
    kernels = signatures(source())
    assert "warning" not in log
    assert spills(log) == [0, 0, 0] * len(kernels)
    registers = [int(n) for n in re.findall(r"Used (\d+) registers", log)]
    assert max(registers) * THREADS <= REGISTERS_OF_A_BLOCK

    # The compiler sees the parameters that the emulation checks each launch against.
    entries = dict(re.findall(r"(?s)\.entry (\w+)\((.*?)\)", ptx))
    found = {name: re.findall(r"\.param \.[ub](\d+)", listed) for name, listed in entries.items()}
    assert found == {name: ["64"] * len(parameters) for name, parameters in kernels.items()}

    # Only the sums of streamed rows depend on the order of the threads.
    atomic = r"\b(?:atom|red)\.\S*?(\w+\.\w+)\s"
    bodies = dict(body.split("(", 1) for body in ptx.split(".entry ")[1:])
    found = {(name, kind) for name in bodies for kind in re.findall(atomic, bodies[name])}
    assert found == {("draw", "add.u32"), ("spread", "add.f64")}
    # Every rounding is IEEE's on any model.
    ptx = re.sub(atomic, "", ptx)
    assert not re.search(
        r"\b(fma|mad)\S*\.f\d\d|\b(add|sub|mul)\.f64|\.approx|\.shared|\bbar\.", ptx
    )


def test_a_spill_would_be_seen():
    options = *WEIGHTED.options, "-arch=sm_75", "-Xptxas=-v", "--maxrregcount=16"
    assert sum(spills(compiled(source(), *options)[0])) > 0


def test_python_allots_a_record_as_many_fields_as_the_kernels_use():
    fields = re.search(r"(?s)enum \{(.*?)N_FIELDS", source())[1]
    assert len(re.findall(r"(?m)^    [A-Z_]+,", fields)) == fused.N_FIELDS
