// What the three NTTs share.
//
// A row of N residues is a matrix of N₁ × N₂, with N₂ from 1024 to 4096. The forward transform is a
// pass down its columns and then a pass along its rows; the inverse runs backwards, and a ring with
// N₁ = 1 has no column pass. A pass reads and writes each residue once.
//
// A pass is made of rounds, each worth up to four levels of butterflies. A round finds the row
// split into `groups` independent blocks, and mixes sixteen evenly spaced residues of a block at a
// time. Each block has sixteen twiddles, which src/ntt/tables.rs describes.
//
// Tables are read through __ldg, and residues never are: a pass may work in place.
// The grid is (item, part and tile, limb).
#pragma once
#include "poly.cuh"

// Conv from a single prime is so light that the first forward pass does it as it loads. Every limb
// of the result then comes from the input's one limb of that prime, which stays in L2.
struct Lift {
    u32 q;  // the prime, or 0 for a plain transform
    u32 prime;
    u64 negative_from;  // the least residue that stands for a negative number
};

// The end of a RESCALE, which the last forward pass does as it stores: the result is
// (left · right · weight − the transform) · inverse. The last two are scalars, and the product is zero
// at a prime that one of its factors has no limb for.
struct Division {
    Poly left, right, weight, inverse;
};

// A division at one row.
struct Divider {
    const u32 *left, *right;
    u32 left_log_run, right_log_run, weight, minus_inverse;
    Prime p;

    DEVICE Divider(const Division& d, const Limbs& limbs, Prime p) : p(p) {
        u32 prime = limbs.prime(), inverse = __ldg(d.inverse.row(prime, 0));
        bool live = d.left.basis.has(prime) && d.right.basis.has(prime) && d.weight.basis.has(prime);
        left = d.left.row(prime, blockIdx.x);
        right = d.right.row(prime, blockIdx.x);
        left_log_run = limbs.log_n - d.left.rows.log_len;
        right_log_run = limbs.log_n - d.right.rows.log_len;
        // Each carries 2^32 for every reduction that it goes through.
        auto raise = [&](u32 x) { return fold(multiply(x, p.word, p.q), p.q); };
        weight = live ? raise(raise(p.reduce(u64(__ldg(d.weight.row(prime, 0))) * inverse))) : 0;
        minus_inverse = p.q - raise(inverse);
    }

    // From the transform's quad at i, below 4q.
    DEVICE uint4 apply(Quad x, u32 i) const {
        Quad a = weight ? load_runs(left, left_log_run, i) : Quad{};
        Quad b = weight ? load_runs(right, right_log_run, i) : Quad{};
#pragma unroll
        for (int j = 0; j < 4; j++) {
            u32 product = montgomery(multiply_add(a.at[j], b.at[j], 0), p.q, p.inverse);
            u64 total = multiply_add(product, weight, multiply_add(x.at[j], minus_inverse, 0));
            x.at[j] = settle(montgomery(total, p.q, p.inverse), p.q);
        }
        return {x.at[0], x.at[1], x.at[2], x.at[3]};
    }
};

struct TransformPart {
    Poly in, out;
    Basis only;  // the limbs of the launch that this part takes
    Lift lift;
    Division division;  // all zeros for a plain transform
};

struct Transform {
    Limbs limbs;
    const uint4* twiddles;
    const uint4* matrices;
    TransformPart parts[8];
};

// The table has eight pairs of twiddles for each block. The same pair of eight neighbouring blocks
// fills a cache line, so a warp's loads are coalesced and a thread's offsets are constants.
struct Round {
    const uint4* table;
    u32 first_block;

    DEVICE void load_pair(Factor* to, u32 group, u32 pair) const {
        u32 block = first_block + group;
        uint4 words = __ldg(table + (block / 8 * 64 + block % 8) + 8 * pair);
        to[0] = {words.x, words.y};
        to[1] = {words.z, words.w};
    }

    template <int COUNT>
    DEVICE void load(Factor (&to)[COUNT], u32 group) const {
#pragma unroll
        for (int pair = 0; pair < COUNT / 2; pair++) load_pair(to + 2 * pair, group, pair);
    }
};

// A thread block's share of a launch: one tile of 2^log_tile residues, of one row.
struct Tile {
    bool wanted;
    const u32* in;
    u32* out;
    u32 n, index, count;
    Prime p;
    Lift lift;
    const uint4* twiddles;
    u32 part_index;

    DEVICE Tile(const Transform& job, u32 log_tile) {
        u32 prime = job.limbs.prime(), log_count = job.limbs.log_n - log_tile;
        part_index = blockIdx.y >> log_count;
        const TransformPart& part = job.parts[part_index];
        wanted = part.only.has(prime);
        lift = part.lift;
        in = part.in.row(lift.q ? lift.prime : prime, blockIdx.x);
        out = part.out.row(prime, blockIdx.x);
        n = 1u << job.limbs.log_n;
        count = 1u << log_count;
        index = blockIdx.y & (count - 1);
        p = job.limbs.modulus();
        twiddles = job.twiddles + prime * 8 * (n / 128 + n / 16);
    }

    DEVICE bool divides(const Transform& job) const { return job.parts[part_index].division.inverse.rows.address; }

    DEVICE Divider divider(const Transform& job) const { return {job.parts[part_index].division, job.limbs, p}; }

    // From residues modulo the lift's prime, to residues below 4q.
    template <int COUNT>
    DEVICE void convert(u32 (&x)[COUNT]) const {
        u32 minus_modulus = 2 * p.q - p.lazy(lift.q);
#pragma unroll
        for (int k = 0; k < COUNT; k++) x[k] = p.lazy(x[k]) + (x[k] >= u32(lift.negative_from) ? minus_modulus : 0);
    }

    // Blocks are numbered as in a heap, less the gap before those of the last round.
    DEVICE Round round(u32 groups) const { return {twiddles, min(groups, n / 128)}; }
};

// Where residue i of a tile lies in shared memory, when each thread takes sixteen residues at a
// stride of 1 (as quads), of 16, or of a multiple of 32. None of these meets a bank twice.
// The map is additive over disjoint bits, so the offsets of unrolled accesses are constants.
DEVICE constexpr u32 padded(u32 i) { return i + 4 * (i >> 5) + 16 * (i >> 8); }

// The twelve kernels of one NTT, with these launch bounds. `columns` takes log N₁, `rows` log N₂.
#define NTT_KERNEL(pass, log, ...)                                                         \
    extern "C" __global__ void __launch_bounds__(__VA_ARGS__)                              \
        ntt_##pass##_##log(const Transform job) { pass<log, false>(job); }                 \
    extern "C" __global__ void __launch_bounds__(__VA_ARGS__)                              \
        intt_##pass##_##log(const Transform job) { pass<log, true>(job); }
#define NTT_KERNELS(...)                \
    NTT_KERNEL(columns, 3, __VA_ARGS__) \
    NTT_KERNEL(columns, 4, __VA_ARGS__) \
    NTT_KERNEL(columns, 5, __VA_ARGS__) \
    NTT_KERNEL(rows, 10, __VA_ARGS__)   \
    NTT_KERNEL(rows, 11, __VA_ARGS__)   \
    NTT_KERNEL(rows, 12, __VA_ARGS__)
