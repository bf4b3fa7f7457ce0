"""Times OpenFHE through its wheel, which imports only under Python 3.10."""

import sys

import openfhe as fhe
from common import DEPTH, SCALE_BITS, Operation, measure, message

DNUM = {13: 3, 14: 8, 15: 4, 16: 3}
# With a 60-bit base prime OpenFHE adds one more special prime, and passes the security bound.
BASE_BITS = 50


def ops(log_n: int) -> None:
    parameters = fhe.CCParamsCKKSRNS()
    parameters.SetSecurityLevel(fhe.HEStd_NotSet)  # keeps the ring that we ask for
    parameters.SetRingDim(1 << log_n)
    parameters.SetMultiplicativeDepth(DEPTH[log_n])
    parameters.SetFirstModSize(BASE_BITS)
    parameters.SetScalingModSize(SCALE_BITS)
    parameters.SetScalingTechnique(fhe.FIXEDMANUAL)
    parameters.SetKeySwitchTechnique(fhe.HYBRID)
    parameters.SetNumLargeDigits(DNUM[log_n])
    parameters.SetSecretKeyDist(fhe.UNIFORM_TERNARY)
    context = fhe.GenCryptoContext(parameters)
    for feature in (fhe.PKE, fhe.KEYSWITCH, fhe.LEVELEDSHE):
        context.Enable(feature)
    keys = context.KeyGen()
    context.EvalMultKeyGen(keys.secretKey)
    context.EvalRotateKeyGen(keys.secretKey, [1])

    def encrypt(values: list[float]) -> fhe.Ciphertext:
        return context.Encrypt(keys.publicKey, context.MakeCKKSPackedPlaintext(values))

    def decrypt(ciphertext: fhe.Ciphertext) -> list[float]:
        values: list[float] = context.Decrypt(keys.secretKey, ciphertext).GetRealPackedValue()
        return values

    def rescaled(ciphertext: fhe.Ciphertext) -> fhe.Ciphertext:
        context.RescaleInPlace(ciphertext)
        return ciphertext

    x, y = message(1 << (log_n - 1), 1), message(1 << (log_n - 1), 2)
    a, b, plain = encrypt(x), encrypt(y), context.MakeCKKSPackedPlaintext(y)
    product = context.EvalMult(a, b)
    operations = {
        "hmult": Operation(lambda _: rescaled(context.EvalMult(a, b)), decrypt),
        "hrotate": Operation(lambda _: context.EvalRotate(a, 1), decrypt),
        "cmult": Operation(lambda _: rescaled(context.EvalMult(a, plain)), decrypt),
        "rescale": Operation(lambda _: context.Rescale(product), decrypt),
        "hadd": Operation(lambda _: context.EvalAdd(a, b), decrypt),
        # A plaintext remembers its values, so only decryption shows what was encoded.
        "encode": Operation(
            lambda _: context.MakeCKKSPackedPlaintext(y),
            lambda encoded: decrypt(context.Encrypt(keys.publicKey, encoded)),
        ),
        "encrypt": Operation(lambda _: encrypt(x), decrypt),
        "decrypt": Operation(lambda _: decrypt(a), list),
    }
    note = f"dnum {DNUM[log_n]}, manual rescaling; values pass as Python lists"
    measure(log_n, x, y, note, operations)


if __name__ == "__main__":
    {"ops": ops}[sys.argv[1]](int(sys.argv[2]))
