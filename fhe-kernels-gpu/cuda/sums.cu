// Sums of products, reduced once: the tensor product, plaintext products, the inner product with a
// key, and the subtraction, division and FrobeniusMap that end a key switch or a RESCALE.
//
// The grid is (sum and item, 1024 residues, limb). Sums that share an operand are neighbours in it,
// so the second read comes from L2.
#include "frobenius.cuh"

constexpr u32 MAX_STEPS = QUAD_THREADS;
constexpr u8 SCALE = 255;

// total += left · right, or total *= right if left is SCALE. Both index the operands.
// An operand is zero at a prime that it has no limb for.
struct Step {
    u8 left, right;
};

struct Sum {
    u16 first_step, steps, out;
};

struct Sums {
    Limbs limbs;
    Rows operands[160];
    Basis bases[12];
    Step steps[MAX_STEPS];
    Sum sums[32];
    u32 count, galois;
};

// A step's rows, which are null where they are zero.
struct alignas(16) StepRows {
    const u32 *left, *right;
};

struct alignas(4) StepShape {
    u8 left_log_run, right_log_run;
    u16 scales;
};

DEVICE const u32* find_row(const Sums& job, const Rows& rows, u32 item) {
    const Basis& basis = job.bases[rows.basis];
    u32 prime = job.limbs.prime();
    return basis.has(prime) ? rows.row(basis.position(prime), item) : nullptr;
}

extern "C" __global__ void __launch_bounds__(QUAD_THREADS) sum_products(const Sums job) {
    __shared__ StepRows step_rows[MAX_STEPS];
    __shared__ StepShape step_shapes[MAX_STEPS];

    // One thread finds the rows of each step, and the whole block then walks the list.
    u32 item = blockIdx.x / job.count, log_n = job.limbs.log_n;
    const Sum& sum = job.sums[blockIdx.x - item * job.count];
    if (threadIdx.x < sum.steps) {
        Step step = job.steps[sum.first_step + threadIdx.x];
        bool scales = step.left == SCALE;
        const Rows &left = job.operands[scales ? step.right : step.left], &right = job.operands[step.right];
        step_rows[threadIdx.x] = {find_row(job, left, item), find_row(job, right, item)};
        step_shapes[threadIdx.x] = {u8(log_n - left.log_len), u8(log_n - right.log_len), scales};
    }
    Prime p = job.limbs.modulus();
    Automorphism map{job.galois, log_n};
    u32 i = quad_index(), from = map.source_quad(i);
    __syncthreads();

    u64 total[4] = {};
#pragma unroll 1
    for (u32 s = 0; s < sum.steps; s++) {
        StepRows rows = step_rows[s];
        StepShape shape = step_shapes[s];
        if (shape.scales) {
            Quad b = rows.right ? load_runs(rows.right, shape.right_log_run, from) : Quad{};
#pragma unroll
            for (int j = 0; j < 4; j++) total[j] = u64(p.reduce(total[j])) * b.at[j];
        } else if (rows.left && rows.right) {
            Quad a = load_runs(rows.left, shape.left_log_run, from);
            Quad b = load_runs(rows.right, shape.right_log_run, from);
#pragma unroll
            for (int j = 0; j < 4; j++) total[j] = multiply_add(a.at[j], b.at[j], total[j]);
        }
        if (s % 8 == 7) {
#pragma unroll
            for (int j = 0; j < 4; j++) total[j] = p.shrink(total[j]);
        }
    }

    Quad x;
#pragma unroll
    for (int j = 0; j < 4; j++) x.at[j] = p.reduce(total[j]);
    if (job.galois != 1) x = map.arrange(x, i);
    x.store(job.operands[sum.out].row(blockIdx.z, item) + i);
}
