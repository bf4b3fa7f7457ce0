// Hada-Mult, Ele-Add, Ele-Sub, FrobeniusMap and Conjugate, and the copies that regroup batches.
// The grid is (item, 1024 residues, limb).
#include "frobenius.cuh"

struct Elementwise {
    Limbs limbs;
    Poly a, b, out;
    u64 galois;
};

template <class Operation>
DEVICE void zip(const Elementwise& job, Operation operation) {
    u32 prime = job.limbs.prime(), item = blockIdx.x, i = quad_index();
    Quad a = Quad::load(job.a.row(prime, item) + i);
    Quad b = load_runs(job.b.row(prime, item), job.limbs.log_n - job.b.rows.log_len, i);
    Prime p = job.limbs.modulus();
#pragma unroll
    for (int j = 0; j < 4; j++) a.at[j] = operation(p, a.at[j], b.at[j]);
    a.store(job.out.row(prime, item) + i);
}

extern "C" __global__ void hada_mult(const Elementwise job) {
    zip(job, [](Prime p, u32 a, u32 b) { return p.reduce(u64(a) * b); });
}

extern "C" __global__ void ele_add(const Elementwise job) {
    zip(job, [](Prime p, u32 a, u32 b) { return fold(a + b, p.q); });
}

extern "C" __global__ void ele_sub(const Elementwise job) {
    zip(job, [](Prime p, u32 a, u32 b) { return fold(a + p.q - b, p.q); });
}

extern "C" __global__ void frobenius_map(const Elementwise job) {
    u32 prime = job.limbs.prime(), item = blockIdx.x, i = quad_index();
    Automorphism map{u32(job.galois), job.limbs.log_n};
    Quad x = Quad::load(job.a.row(prime, item) + map.source_quad(i));
    map.arrange(x, i).store(job.out.row(prime, item) + i);
}

extern "C" __global__ void conjugate(const Elementwise job) {
    u32 prime = job.limbs.prime(), item = blockIdx.x, i = quad_index();
    Quad x = Quad::load(job.a.row(prime, item) + (1u << job.limbs.log_n) - 4 - i);
    Quad{x.at[3], x.at[2], x.at[1], x.at[0]}.store(job.out.row(prime, item) + i);
}

struct Gather {
    Rows out;
    Rows items[240];
};

// Stacks single items into a batch. Rows may be as short as one residue.
extern "C" __global__ void gather(const Gather job) {
    const u32* from = job.items[blockIdx.x].row(blockIdx.z, 0);
    u32* to = job.out.row(blockIdx.z, blockIdx.x);
    u32 len = 1u << job.out.log_len, i = quad_index();
    if (len < 4) {
        if (threadIdx.x < len) to[threadIdx.x] = from[threadIdx.x];
    } else if (i < len) {
        Quad::load(from + i).store(to + i);
    }
}

struct Scalar {
    u32* out;
    u32 residues[256];
};

// Writes a scalar that came with the launch, one thread for each residue. Unlike a copy from the
// host, this does not make the host wait for the stream.
extern "C" __global__ void write_scalar(const Scalar job) {
    job.out[threadIdx.x] = job.residues[threadIdx.x];
}
