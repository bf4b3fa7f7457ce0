// A test kernel for sm_80.
typedef unsigned u32;

// in: A as 16 × 32 bytes, then B transposed, 8 × 32. out = A · B, in each block.
// n is 0 when sound. 1: one group too few is awaited. 2: no warp barrier. 3: swapped fragments.
// 4: half of the warp skips the product. Above 4: the product is summed n times.
extern "C" __global__ void mma_large(u32* out, const u32* in, u32 n) {
  __shared__ uint4 tile[48];
  u32 t = threadIdx.x, base = __cvta_generic_to_shared(tile);
  for (u32 i = t; i < 48; i += 32) {
    asm volatile("cp.async.cg.shared.global [%0], [%1], 16;" ::"r"(base + 16 * i), "l"(in + 4 * i));
  }
  asm volatile("cp.async.commit_group;");
  if (n == 1) asm volatile("cp.async.wait_group 1;" ::: "memory");
  else asm volatile("cp.async.wait_group 0;" ::: "memory");
  if (n != 2) __syncwarp();

  u32 a[4], b[2], c[4] = {};
#pragma unroll 1
  for (u32 i = 0; i < (n > 4 ? n : 1); i++) {
    asm volatile("ldmatrix.sync.aligned.m8n8.x4.shared.b16 {%0, %1, %2, %3}, [%4];"
                 : "=r"(a[0]), "=r"(a[1]), "=r"(a[2]), "=r"(a[3])
                 : "r"(base + t % 16 * 32 + t / 16 * 16));
    asm volatile("ldmatrix.sync.aligned.m8n8.x2.shared.b16 {%0, %1}, [%2];"
                 : "=r"(b[0]), "=r"(b[1]) : "r"(base + 512 + t % 8 * 32 + t / 8 % 2 * 16));
    if (n == 4 && t < 16) break;
    asm volatile("mma.sync.aligned.m16n8k32.row.col.s32.u8.u8.s32"
                 " {%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%0, %1, %2, %3};"
                 : "+r"(c[0]), "+r"(c[1]), "+r"(c[2]), "+r"(c[3])
                 : "r"(a[0]), "r"(n == 3 ? a[2] : a[1]), "r"(n == 3 ? a[1] : a[2]), "r"(a[3]),
                   "r"(b[0]), "r"(b[1]));
  }
  ((uint2*)out)[t] = make_uint2(c[0], c[1]);
  ((uint2*)out)[32 + t] = make_uint2(c[2], c[3]);
}
