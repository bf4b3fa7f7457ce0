"""Times SEAL through TenSEAL's bindings. SEAL has one special prime and no bootstrap."""

import sys

import tenseal.sealapi as seal
from common import SCALE_BITS, Operation, measure, message, modulus_bits

ROTATE_BY_ONE = 3  # as a Galois element


def ops(log_n: int) -> None:
    bits, scale = [*modulus_bits(log_n), 60], 2.0**SCALE_BITS
    parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.CKKS)
    parameters.set_poly_modulus_degree(1 << log_n)
    parameters.set_coeff_modulus(seal.CoeffModulus.Create(1 << log_n, bits))
    # SEAL's security table stops at N = 2^15. The set at 2^16 is well within our bound.
    security = seal.SEC_LEVEL_TYPE.TC128 if log_n <= 15 else seal.SEC_LEVEL_TYPE.NONE
    context = seal.SEALContext(parameters, True, security)

    generator = seal.KeyGenerator(context)
    public, relinearize, rotate = seal.PublicKey(), seal.RelinKeys(), seal.GaloisKeys()
    generator.create_public_key(public)
    generator.create_relin_keys(relinearize)
    generator.create_galois_keys([ROTATE_BY_ONE], rotate)
    encoder, evaluator = seal.CKKSEncoder(context), seal.Evaluator(context)
    encryptor = seal.Encryptor(context, public)
    decryptor = seal.Decryptor(context, generator.secret_key())

    # Results go into these two, so that SEAL is not timed allocating.
    out, scratch = seal.Ciphertext(), seal.Plaintext()

    def encrypt(values: list[float], into: seal.Ciphertext) -> None:
        encoder.encode(values, scale, scratch)
        encryptor.encrypt(scratch, into)

    def decrypt(ciphertext: seal.Ciphertext) -> list[float]:
        decryptor.decrypt(ciphertext, scratch)
        values: list[float] = encoder.decode_double(scratch)
        return values

    def read(_: None) -> list[float]:
        return decrypt(out)

    x, y = message(1 << (log_n - 1), 1), message(1 << (log_n - 1), 2)
    a, b, product, plain = seal.Ciphertext(), seal.Ciphertext(), seal.Ciphertext(), seal.Plaintext()
    encrypt(x, a)
    encrypt(y, b)
    encoder.encode(y, scale, plain)
    evaluator.multiply(a, b, product)
    evaluator.relinearize_inplace(product, relinearize)

    def hmult(_: None) -> None:
        evaluator.multiply(a, b, out)
        evaluator.relinearize_inplace(out, relinearize)
        evaluator.rescale_to_next_inplace(out)

    def cmult(_: None) -> None:
        evaluator.multiply_plain(a, plain, out)
        evaluator.rescale_to_next_inplace(out)

    operations = {
        "hmult": Operation(hmult, read),
        "hrotate": Operation(lambda _: evaluator.rotate_vector(a, 1, rotate, out), read),
        "cmult": Operation(cmult, read),
        "rescale": Operation(lambda _: evaluator.rescale_to_next(product, out), read),
        "hadd": Operation(lambda _: evaluator.add(a, b, out), read),
        "encode": Operation(
            lambda _: encoder.encode(y, scale, scratch), lambda _: encoder.decode_double(scratch)
        ),
        "encrypt": Operation(lambda _: encrypt(x, out), read),
        "decrypt": Operation(lambda _: decrypt(a), list),
    }
    note = f"log PQ {sum(bits)}, dnum {len(bits) - 1}; values pass as Python lists"
    measure(log_n, x, y, note, operations)


if __name__ == "__main__":
    {"ops": ops}[sys.argv[1]](int(sys.argv[2]))
