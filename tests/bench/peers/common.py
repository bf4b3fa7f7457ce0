"""What the Python drivers share: the parameter sets, the timer and the output format.

A driver is run as `DRIVER ops LOG_N` or `DRIVER bootstrap REPETITIONS`. It prints one JSON object
for each measurement, with the fields of `Record` in ../src/record.rs.
"""

import json
import math
import random
import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# log N -> levels above the base prime, as in ../src/sets.rs.
DEPTH = {13: 2, 14: 7, 15: 15, 16: 29}
SCALE_BITS = 40
MIN_REPETITIONS = 3
MIN_SECONDS = 0.2


def modulus_bits(log_n: int) -> list[int]:
    return [60] + [SCALE_BITS] * DEPTH[log_n]


def message(slots: int, seed: int) -> list[float]:
    """Values over [-1, 1], the ends included, that float32 holds exactly."""
    source = random.Random(seed)
    return [-1.0, 1.0] + [source.randint(-(2**23), 2**23) / 2**23 for _ in range(slots - 2)]


def worst_bits(got: Sequence[float], want: Sequence[float]) -> float:
    errors = [abs(g - w) for g, w in zip(got, want, strict=True)]
    return -math.log2(max(*errors, 2.0**-53)) if all(map(math.isfinite, errors)) else 0.0


def peak_gb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def emit(**record: object) -> None:
    print(json.dumps(record), flush=True)


@dataclass
class Operation:
    """One timed call. Only `run` is timed, on what `prepare` returns."""

    run: Callable[[Any], Any]
    read: Callable[[Any], Sequence[float]]
    prepare: Callable[[], Any] = lambda: None
    release: Callable[[Any], None] = lambda _: None


def measure(
    log_n: int, x: list[float], y: list[float], note: str, operations: dict[str, Operation]
) -> None:
    """Prints each operation's best time, and the precision of its last result."""
    product = [a * b for a, b in zip(x, y, strict=True)]
    expected = {
        "hmult": product,
        "hrotate": x[1:] + x[:1],
        "cmult": product,
        "rescale": product,
        "hadd": [a + b for a, b in zip(x, y, strict=True)],
        "encode": y,
        "encrypt": x,
        "decrypt": x,
    }
    for work, operation in operations.items():
        times: list[float] = []
        first = time.perf_counter()
        while True:
            argument = operation.prepare()
            start = time.perf_counter()
            result = operation.run(argument)
            end = time.perf_counter()
            times.append(end - start)
            if len(times) >= MIN_REPETITIONS and end - first >= MIN_SECONDS:
                break
            operation.release(result)
            del result
        bits = worst_bits(operation.read(result), expected[work])
        operation.release(result)
        del result
        emit(work=work, log_n=log_n, seconds=min(times), bits=bits, note=note)
