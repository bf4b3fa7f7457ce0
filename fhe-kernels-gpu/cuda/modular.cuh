// Arithmetic modulo a prime q < 2^30. The two spare bits hold lazy values, below 4q.
#pragma once

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long long;

#define DEVICE __device__ __forceinline__

// [0, 2·bound) to [0, bound): a difference that wraps is the larger of the two.
DEVICE u32 fold(u32 x, u32 bound) { return min(x, x - bound); }

// [0, 4q) to [0, q).
DEVICE u32 settle(u32 x, u32 q) { return fold(fold(x, 2 * q), q); }

// A constant below q, and Shoup's companion of it: ⌊value · 2^32 / q⌋.
struct Factor {
    u32 value, shoup;
};

// x · w in [0, 2q), for any x.
DEVICE u32 multiply(u32 x, Factor w, u32 q) { return x * w.value - __umulhi(x, w.shoup) * q; }

// a · b + total. Left to itself, the compiler widens an operand that it uses twice, and multiplies
// in 64 bits.
DEVICE u64 multiply_add(u32 a, u32 b, u64 total) {
    asm("mad.wide.u32 %0, %1, %2, %0;" : "+l"(total) : "r"(a), "r"(b));
    return total;
}

// x / 2^32 in (0, q + (x >> 32)], where inverse = 1/q mod 2^32.
DEVICE u32 montgomery(u64 x, u32 q, u32 inverse) {
    return u32(x >> 32) + q - __umulhi(u32(x) * inverse, q);
}

// Keeps the residue of x and takes its high word from [0, 4q) to [0, 2q).
DEVICE u64 fold_high(u64 x, u32 q) { return u64(fold(u32(x >> 32), 2 * q)) << 32 | u32(x); }

struct alignas(16) Prime {
    u32 q;
    u32 inverse;    // 1/q mod 2^32
    Factor over_n;  // 1/N
    Factor one;
    Factor word;  // 2^32

    // Any x to [0, 2q).
    DEVICE u32 lazy(u32 x) const { return x - __umulhi(x, one.shoup) * q; }

    // Any x to [0, q).
    DEVICE u32 reduce(u64 x) const { return settle(multiply(x >> 32, word, q) + lazy(x), q); }

    // Any x to below 2^62 + 2^32, which leaves room for eleven more products.
    DEVICE u64 shrink(u64 x) const { return multiply_add(x >> 32, word.value, u32(x)); }
};
