// X → X^galois as a permutation of NTT outputs.
//
// Every aligned block of 2^k outputs comes from one aligned block of inputs. So a thread's quad is
// one load and a shuffle of registers, and a warp still reads whole cache lines.
#pragma once
#include "poly.cuh"

struct Automorphism {
    u32 galois, log_n;

    DEVICE u32 source(u32 i) const {
        u32 exponent = (2 * (__brev(i) >> (32 - log_n)) + 1) * galois;
        return __brev(exponent / 2) >> (32 - log_n);
    }

    DEVICE u32 source_quad(u32 i) const { return source(i) & ~3u; }

    // The output's quad at i, from the input's quad at source_quad(i).
    DEVICE Quad arrange(Quad x, u32 i) const {
        Quad y;
#pragma unroll
        for (int j = 0; j < 4; j++) {
            u32 from = source(i + j);
            u32 low = from & 1 ? x.at[1] : x.at[0], high = from & 1 ? x.at[3] : x.at[2];
            y.at[j] = from & 2 ? high : low;
        }
        return y;
    }
};
