// Conv: coefficients modulo one basis, taken nearest to zero, modulo another.
//
// It is a small matrix product for each coefficient. A block scales 32·WIDTH coefficients of every
// source limb into shared memory; each warp then takes four target limbs at a time, so that a
// thread does 4·WIDTH multiplications for two shared loads. The grid is (item, coefficients, part).
#include "poly.cuh"

// Quads in a table: one for each source limb, then a record for each group of four targets.
//
//   source: q, the factor that scales it and its Shoup companion, ⌊2^shift / q⌋
//   record: the targets' q; their 1/q mod 2^32; their limbs in `out`; the weights of the overflow;
//           and the weights of each source. Weights are in Montgomery form.
constexpr u32 RECORD_HEAD = 4;
constexpr u32 NO_TARGET = ~0u;

struct ConvPart {
    const uint4* table;
    Poly in, out;
    // ModUp already has the source limbs' values, so they are copied to `out` from here.
    Poly values;
    u8 primes[256];
    u16 sources, groups, shift, copies;
};

struct Conv {
    ConvPart parts[8];
};

template <int WIDTH>
DEVICE void convert(const ConvPart& job) {
    using Column = Words<WIDTH>;
    extern __shared__ uint4 shared[];
    u32 lane = threadIdx.x % 32, warp = threadIdx.x / 32, warps = blockDim.x / 32;
    u32 item = blockIdx.x, i = WIDTH * (32 * blockIdx.y + lane);
    u32 sources = job.sources, record_len = RECORD_HEAD + sources;
    Column* scaled = reinterpret_cast<Column*>(shared + warps * record_len) + lane;
    uint4* record = shared + warp * record_len;

#pragma unroll 1
    for (u32 s = warp; s < sources; s += warps) {
        u32 prime = job.primes[s];
        Column x = Column::load(job.in.row(prime, item) + i);
        if (job.copies) Column::load(job.values.row(prime, item) + i).store(job.out.row(prime, item) + i);
        uint4 source = __ldg(job.table + s);
#pragma unroll
        for (int j = 0; j < WIDTH; j++) x.at[j] = fold(multiply(x.at[j], {source.y, source.z}, source.x), source.x);
        scaled[32 * s] = x;
    }
    // The sources' quads pass through the warp's record, for one coalesced load.
#pragma unroll 1
    for (u32 s = lane; s < sources; s += 32) record[s] = __ldg(job.table + s);
    __syncthreads();
    if (warp >= job.groups) return;

    // How many times the sum overflows the source modulus: Σ scaled / q, rounded.
    u64 fraction[WIDTH];
#pragma unroll
    for (int j = 0; j < WIDTH; j++) fraction[j] = 1ull << (job.shift - 1);
#pragma unroll 1
    for (u32 s = 0; s < sources; s++) {
        Column y = scaled[32 * s];
        u32 reciprocal = record[s].w;
#pragma unroll
        for (int j = 0; j < WIDTH; j++) fraction[j] = multiply_add(y.at[j], reciprocal, fraction[j]);
    }
    Column overflow;
#pragma unroll
    for (int j = 0; j < WIDTH; j++) overflow.at[j] = fraction[j] >> job.shift;

    const Quad* quads = reinterpret_cast<const Quad*>(record);
#pragma unroll 1
    for (u32 group = warp; group < job.groups; group += warps) {
        __syncwarp();
#pragma unroll 1
        for (u32 k = lane; k < record_len; k += 32) record[k] = __ldg(job.table + sources + group * record_len + k);
        __syncwarp();

        u64 total[4][WIDTH] = {};
        auto add = [&](Column y, Quad weights) {
#pragma unroll
            for (int k = 0; k < 4 * WIDTH; k++) {
                u64& sum = total[k / WIDTH][k % WIDTH];
                sum = multiply_add(y.at[k % WIDTH], weights.at[k / WIDTH], sum);
            }
        };
        Quad q = quads[0];
        add(overflow, quads[3]);
        // Eight products add less than 2q to the high word.
#pragma unroll 1
        for (u32 first = 0; first < sources; first += 8) {
#pragma unroll 2
            for (u32 s = first; s < min(first + 8, sources); s++) add(scaled[32 * s], quads[RECORD_HEAD + s]);
#pragma unroll
            for (int k = 0; k < 4 * WIDTH; k++) {
                total[k / WIDTH][k % WIDTH] = fold_high(total[k / WIDTH][k % WIDTH], q.at[k / WIDTH]);
            }
        }

        Quad inverse = quads[1], limb = quads[2];
#pragma unroll
        for (int t = 0; t < 4; t++) {
            if (limb.at[t] == NO_TARGET) break;
            Column x;
#pragma unroll
            for (int j = 0; j < WIDTH; j++) x.at[j] = settle(montgomery(total[t][j], q.at[t], inverse.at[t]), q.at[t]);
            x.store(job.out.rows.row(limb.at[t], item) + i);
        }
    }
}

extern "C" __global__ void __launch_bounds__(128, 6) conv(const Conv job) { convert<4>(job.parts[blockIdx.z]); }

// For more source limbs than shared memory holds at the full width.
extern "C" __global__ void __launch_bounds__(128) conv_narrow(const Conv job) { convert<1>(job.parts[blockIdx.z]); }
