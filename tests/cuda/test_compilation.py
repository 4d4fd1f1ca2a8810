"""NVIDIA's compilers accept the kernels, which needs no GPU and no driver."""

import importlib
import re
import shutil
import subprocess
from importlib.resources import files

import pytest

from tfrkernels import cutoff, optional, plans
from tfrkernels.cuda.device import COMPILER_OPTIONS, KERNELS, THREADS, kernel_source

FOLDER = files("tfrkernels.cuda")
ADDED_BY_CUPY = "-ftz=true", "--device-as-default-execution-space"


@pytest.fixture
def nvrtc(require, monkeypatch):
    monkeypatch.setenv("CUDA_CACHE_DISABLE", "1")  # the report on spills needs a fresh compilation
    try:
        module = importlib.import_module("cuda.bindings.nvrtc")
        module.nvrtcVersion()
    except (ImportError, RuntimeError) as error:
        require(False, f'needs "cuda-bindings<13" and nvidia-cuda-nvrtc-cu12: {error}')
    return module


def compile_with_nvrtc(nvrtc, source, options):
    """Return the compiler's log and the size of the machine code."""
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernels.cu", 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    _, size = nvrtc.nvrtcGetCUBINSize(program)
    nvrtc.nvrtcDestroyProgram(program)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    return log.decode(), size


def assert_all_in_registers(log, name):
    assert not re.search(r"warning(?!: Architectures prior)", log), log  # sm_70 is deprecated
    assert set(re.findall(r"entry function '(\w+)'", log)) == set(KERNELS[name])
    local_bytes = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    assert len(local_bytes) >= 3 * len(KERNELS[name])
    assert set(local_bytes) == {"0"}, log


@pytest.mark.emulated
@pytest.mark.parametrize("architecture", ["sm_70", "sm_80", "sm_90"])
@pytest.mark.parametrize("name", KERNELS)
def test_nvrtc_compiles_without_spills(nvrtc, name, architecture):
    options = *COMPILER_OPTIONS, *ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v"
    log, size = compile_with_nvrtc(nvrtc, kernel_source(name), options)
    assert size > 0
    assert_all_in_registers(log, name)


@pytest.mark.emulated
@pytest.mark.parametrize("name", KERNELS)
def test_each_file_compiles_by_itself_with_nvcc(require, tmp_path, name):
    require(shutil.which("nvcc"), "needs nvcc")
    command = ["nvcc", "-c", "-arch=sm_80", "-Xptxas=-v", str(FOLDER / name)]
    nvcc = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert nvcc.returncode == 0, nvcc.stderr
    assert_all_in_registers(nvcc.stderr, name)


def test_every_source_file_is_listed():
    assert {file.name for file in FOLDER.iterdir() if file.name.endswith(".cu")} == set(KERNELS)


@pytest.mark.parametrize("name", KERNELS)
def test_constants_match_those_in_python(name):
    contract = vars(plans if name in ("direct.cu", "grid.cu") else optional)
    known = vars(cutoff) | contract | {"THREADS": THREADS}
    known["POWERS"], known["B2_POWERS"] = cutoff.FITTED.shape
    constants = dict(re.findall(r"constexpr \w+ (\w+) = ([\d.e-]+);", kernel_source(name)))
    shared = constants.keys() & known
    assert len(shared) > 1
    assert {key: float(constants[key]) for key in shared} == {key: known[key] for key in shared}
    for names in re.findall(r"enum { (.*) };", kernel_source(name)):
        columns = names.removesuffix(", SCALARS").split(", ")
        assert [contract[column] for column in columns] == list(range(len(columns)))
