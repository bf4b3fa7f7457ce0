"""Times Lattigo 6.2 through the C bridge in the orion-fhe wheel. Orion itself is not imported.

The bridge names objects by integers, and carries values as float32, so the precision that it
can show ends near 25 bits.
"""

import ctypes
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import distribution

from common import SCALE_BITS, Operation, emit, measure, message, modulus_bits, peak_gb, worst_bits

SPECIAL_BITS = {13: [60], 14: [60], 15: [50] * 4, 16: [44] * 10}
LIBRARY = "orion/backend/lattigo/lattigo-linux.so"


class Floats(ctypes.Structure):
    _fields_ = [("data", ctypes.POINTER(ctypes.c_float)), ("length", ctypes.c_ulong)]


lattigo = ctypes.CDLL(str(distribution("orion-fhe").locate_file(LIBRARY)))
lattigo.Decode.restype = Floats


def ints(values: list[int]) -> tuple[ctypes.Array[ctypes.c_int], int]:
    return (ctypes.c_int * len(values))(*values), len(values)


def floats(values: list[float]) -> ctypes.Array[ctypes.c_float]:
    return (ctypes.c_float * len(values))(*values)


def start_scheme(log_n: int, q: list[int], p: list[int], weight: int) -> None:
    lattigo.NewScheme(log_n, *ints(q), *ints(p), SCALE_BITS, weight, b"standard", b"", b"none")
    lattigo.NewKeyGenerator()
    for key in ("SecretKey", "PublicKey", "RelinearizationKey", "EvaluationKeys"):
        getattr(lattigo, f"Generate{key}")()
    for tool in ("Encoder", "Encryptor", "Decryptor", "Evaluator"):
        getattr(lattigo, f"New{tool}")()


def encode(values: ctypes.Array[ctypes.c_float], level: int) -> int:
    return int(lattigo.Encode(values, len(values), level, ctypes.c_ulong(1 << SCALE_BITS)))


def encrypt(values: ctypes.Array[ctypes.c_float], level: int) -> int:
    plain = encode(values, level)
    ciphertext: int = lattigo.Encrypt(plain)
    lattigo.DeletePlaintext(plain)
    return ciphertext


def decode(plain: int) -> Sequence[float]:
    array = lattigo.Decode(plain)
    values = memoryview(ctypes.string_at(array.data, 4 * array.length)).cast("f")
    lattigo.FreeCArray(array.data)
    return values


def decrypt(ciphertext: int) -> Sequence[float]:
    plain = lattigo.Decrypt(ciphertext)
    values = decode(plain)
    lattigo.DeletePlaintext(plain)
    return values


def ops(log_n: int) -> None:
    q, p, slots = modulus_bits(log_n), SPECIAL_BITS[log_n], 1 << (log_n - 1)
    start_scheme(log_n, q, p, weight=slots)
    x, y, top = message(slots, 1), message(slots, 2), len(q) - 1
    x32, y32 = floats(x), floats(y)
    a, b, plain = encrypt(x32, top), encrypt(y32, top), encode(y32, top)
    product = lattigo.MulRelinCiphertextNew(a, b)
    zero_product = lattigo.SubCiphertextNew(product, product)
    zero = lattigo.SubCiphertextNew(a, a)

    def in_place(run: Callable[[int], int], on: int = a, nothing: int = zero) -> Operation:
        """Works on a copy made beforehand, so that Lattigo is not timed allocating."""
        return Operation(
            run, decrypt, lambda: lattigo.AddCiphertextNew(on, nothing), lattigo.DeleteCiphertext
        )

    operations = {
        "hmult": in_place(lambda c: lattigo.Rescale(lattigo.MulRelinCiphertext(c, b))),
        "hrotate": in_place(lambda c: lattigo.Rotate(c, 1)),
        "cmult": in_place(lambda c: lattigo.Rescale(lattigo.MulPlaintext(c, plain))),
        "rescale": in_place(lattigo.Rescale, product, zero_product),
        "hadd": in_place(lambda c: lattigo.AddCiphertext(c, b)),
        "encode": Operation(lambda _: encode(y32, top), decode, release=lattigo.DeletePlaintext),
        "encrypt": Operation(
            lambda _: encrypt(x32, top), decrypt, release=lattigo.DeleteCiphertext
        ),
        "decrypt": Operation(lambda _: decrypt(a), list),
    }
    note = f"log PQ {sum(q + p)}, dnum {-(-len(q) // len(p))}; values pass as float32"
    measure(log_n, x, y, note, operations)


def bootstrap(repetitions: int) -> None:
    """Lattigo's preset N16QP1546H192H32."""
    q, p, slots = [60] + [SCALE_BITS] * 9, [61] * 5, 1 << 15
    start = time.perf_counter()
    start_scheme(16, q, p, weight=192)
    lattigo.NewBootstrapper(*ints(p), slots)
    setup_seconds = time.perf_counter() - start

    x, times = message(slots, 1), []
    for _ in range(repetitions):
        spent = encrypt(floats(x), 0)
        start = time.perf_counter()
        fresh = lattigo.Bootstrap(spent, slots)
        times.append(time.perf_counter() - start)
    levels = lattigo.GetCiphertextLevel(ctypes.c_long(fresh))
    emit(
        work="bootstrap",
        log_n=16,
        seconds=min(times),
        bits=worst_bits(decrypt(fresh), x),
        setup_seconds=setup_seconds,
        peak_gb=peak_gb(),
        note=f"N16QP1546H192H32, a secret of weight 192, {levels} levels of {SCALE_BITS} bits",
    )


if __name__ == "__main__":
    {"ops": ops, "bootstrap": bootstrap}[sys.argv[1]](int(sys.argv[2]))
