// Lists of steps that each add a product to a total, or scale it.
#pragma once
#include "frobenius.cuh"

constexpr u32 MAX_STEPS = QUAD_THREADS;
constexpr u8 SCALE = 255;

// total += left · right, or total *= right if left is SCALE. Both index the operands.
// An operand is zero at a prime that it has no limb for.
struct Step {
    u8 left, right;
};

struct Steps {
    Limbs limbs;
    Rows operands[160];
    Basis bases[12];
    Step steps[MAX_STEPS];

    DEVICE const u32* find_row(const Rows& rows, u32 item) const {
        const Basis& basis = bases[rows.basis];
        u32 prime = limbs.prime();
        return basis.has(prime) ? rows.row(basis.position(prime), item) : nullptr;
    }
};

// A step's rows, which are null where they are zero.
struct alignas(16) StepRows {
    const u32 *left, *right;
};

struct alignas(4) StepShape {
    u8 left_log_run, right_log_run;
    u16 scales;
};

// One thread finds the rows of each step, and after a barrier the whole block walks the list.
struct Walk {
    StepRows rows[MAX_STEPS];
    StepShape shapes[MAX_STEPS];

    DEVICE void find(const Steps& job, u32 first, u32 count, u32 item) {
        if (threadIdx.x >= count) return;
        Step step = job.steps[first + threadIdx.x];
        bool scales = step.left == SCALE;
        const Rows &left = job.operands[scales ? step.right : step.left], &right = job.operands[step.right];
        u32 log_n = job.limbs.log_n;
        rows[threadIdx.x] = {job.find_row(left, item), job.find_row(right, item)};
        shapes[threadIdx.x] = {u8(log_n - left.log_len), u8(log_n - right.log_len), scales};
    }

    // The quad at i of the total of some steps, under FrobeniusMap.
    DEVICE Quad total(u32 first, u32 count, Automorphism map, u32 i, Prime p) const {
        u32 from = map.source_quad(i);
        u64 total[4] = {};
#pragma unroll 1
        for (u32 s = 0; s < count; s++) {
            StepRows step = rows[first + s];
            StepShape shape = shapes[first + s];
            if (shape.scales) {
                Quad b = step.right ? load_runs(step.right, shape.right_log_run, from) : Quad{};
#pragma unroll
                for (int j = 0; j < 4; j++) total[j] = u64(p.reduce(total[j])) * b.at[j];
            } else if (step.left && step.right) {
                Quad a = load_runs(step.left, shape.left_log_run, from);
                Quad b = load_runs(step.right, shape.right_log_run, from);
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
        return map.galois == 1 ? x : map.arrange(x, i);
    }
};
