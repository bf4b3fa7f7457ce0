"""Prints the PTX of a CUDA source file: nvrtc.py LIBRARY_DIR SOURCE [OPTION ...]."""

import ctypes
import sys
from pathlib import Path


def main() -> None:
    library_dir, source = Path(sys.argv[1]), Path(sys.argv[2])
    options = [option.encode() for option in [*sys.argv[3:], f"-I{source.parent}"]]
    # NVRTC opens its builtins by name, and finds them only if they are loaded already.
    ctypes.CDLL(str(next(library_dir.glob("libnvrtc-builtins.so*"))))
    nvrtc = ctypes.CDLL(str(next(library_dir.glob("libnvrtc.so*"))))
    program = ctypes.c_void_p()

    def text(getter: str) -> str:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"{getter}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, getter)(program, buffer)
        return buffer.value.decode()

    name = source.name.encode()
    if nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), name, 0, None, None):
        sys.exit(f"NVRTC cannot read {source}")
    array = (ctypes.c_char_p * len(options))(*options)
    failed = nvrtc.nvrtcCompileProgram(program, len(options), array)
    # Warnings count as errors.
    log = text("nvrtcGetProgramLog").strip()
    if failed or log:
        sys.exit(log or f"NVRTC failed with status {failed}")
    sys.stdout.write(text("nvrtcGetPTX"))


if __name__ == "__main__":
    main()
