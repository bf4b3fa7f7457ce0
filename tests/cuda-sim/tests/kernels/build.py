"""Rebuilds the PTX fixtures beside this file. Needs `nvidia-cuda-nvrtc-cu12==12.1.105`."""

import ctypes
import sysconfig
from pathlib import Path

LIBRARY = Path(sysconfig.get_path("purelib")) / "nvidia/cuda_nvrtc/lib/libnvrtc.so.12"


def compile_to_ptx(source: Path, arch: int) -> bytes:
    nvrtc = ctypes.CDLL(str(LIBRARY))
    program = ctypes.c_void_p()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), b"k", 0, None, None)
    options = (ctypes.c_char_p * 1)(f"-arch=compute_{arch}".encode())
    text = ctypes.create_string_buffer(1 << 22)
    if nvrtc.nvrtcCompileProgram(program, 1, options):
        nvrtc.nvrtcGetProgramLog(program, text)
        raise SystemExit(text.value.decode())
    nvrtc.nvrtcGetPTX(program, text)
    lines = text.value.splitlines(keepends=True)
    return b"".join(line for line in lines if line.strip() and b"2nv6target" not in line)


if __name__ == "__main__":
    for name, number in [("turing", 75), ("ampere", 80)]:
        path = Path(__file__).with_name(f"{name}.cu")
        path.with_suffix(".ptx").write_bytes(compile_to_ptx(path, number))
