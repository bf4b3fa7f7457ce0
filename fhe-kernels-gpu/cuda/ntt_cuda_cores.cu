// TensorFHE-CO: the matrix products on CUDA cores, in 64-bit sums.
//
// Sixteen products of reduced residues just fit 64 bits, so each output is reduced once.
#include "gemm.cuh"

struct CudaCores {
    // Row by row, in Montgomery form.
    static constexpr u32 MATRIX_QUADS = 64;

    static DEVICE constexpr u32 place(u32 i) { return padded(i); }

    // The top round's matrix has a place of its own, so loading it needs no further barrier.
    template <bool FULL>
    static DEVICE uint4* matrix() {
        __shared__ uint4 quads[MATRIX_QUADS];
        return quads;
    }

    template <int LEVELS>
    DEVICE void load(const uint4* from) {
#pragma unroll 1
        for (u32 k = threadIdx.x; k < MATRIX_QUADS; k += blockDim.x) matrix<LEVELS == 4>()[k] = __ldg(from + k);
    }

    // A thread holds one vector, and reads the matrix by broadcast.
    template <u32 SIZE, u32 STRIDE, int LEVELS, bool INVERSE>
    DEVICE void round(u32* shared, Round twiddles, u32 first_group, Prime p) {
        const Quad* weights = reinterpret_cast<const Quad*>(matrix<LEVELS == 4>());
#pragma unroll 1
        for (u32 vector = threadIdx.x; vector < SIZE / 16; vector += SIZE / RESIDUES_PER_THREAD) {
            u32* first = shared + place(vector_start<STRIDE>(vector));
            u32 group = first_group + vector / STRIDE;
            auto hadamard = [&](Quad& x, u32 quad) {
                Factor w[4];
                twiddles.load_pair(w, group, 2 * quad);
                twiddles.load_pair(w + 2, group, 2 * quad + 1);
#pragma unroll
                for (int j = 0; j < 4; j++) x.at[j] = fold(multiply(x.at[j], w[j], p.q), p.q);
            };

            Quad x[4];
#pragma unroll
            for (int quad = 0; quad < 4; quad++) {
                if (STRIDE == 1) x[quad] = Quad::load(first + 4 * quad);
#pragma unroll
                for (int j = 0; j < 4 && STRIDE > 1; j++) x[quad].at[j] = first[place((4 * quad + j) * STRIDE)];
                if (!INVERSE) hadamard(x[quad], quad);
            }

#pragma unroll 1
            for (u32 quad = 0; quad < 4; quad++) {
                Quad y;
#pragma unroll
                for (int j = 0; j < 4; j++) {
                    u64 total = 0;
#pragma unroll
                    for (int k = 0; k < 4; k++) {
                        Quad w = weights[16 * quad + 4 * j + k];
#pragma unroll
                        for (int i = 0; i < 4; i++) total = multiply_add(x[k].at[i], w.at[i], total);
                    }
                    y.at[j] = montgomery(fold_high(total, p.q), p.q, p.inverse);
                }
                if (INVERSE) hadamard(y, quad);
                u32* to = first + place(4 * quad * STRIDE);
                if (STRIDE == 1) y.store(to);
#pragma unroll
                for (int j = 0; j < 4 && STRIDE > 1; j++) to[place(j * STRIDE)] = y.at[j];
            }
        }
    }
};

GEMM_KERNELS(CudaCores)
