// Test kernels for sm_75. Each takes (out, in, n). Where n selects a defect, 0 is the sound form.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long long u64;
#define KERNEL(name) extern "C" __global__ void name(u32* out, const u32* __restrict__ in, u32 n)
#define T threadIdx.x
#define I (blockIdx.x * blockDim.x + threadIdx.x)

KERNEL(strided) { out[I] = in[I * n]; }

KERNEL(shifted) { *(u32*)((u8*)(out + I) + n) = in[I]; }

KERNEL(integers) {
  u32 a = in[2 * I], b = in[2 * I + 1], *o = out + 24 * I;
  u64 w = (u64)a << 32 | b, v = w * 0x9e3779b97f4a7c15ull;
  o[0] = __umulhi(a, b);
  o[1] = __mulhi(a, b);
  o[2] = a / (b >> 20 | 1);
  o[3] = (int)a % (int)(b >> 20 | 1);
  o[4] = __brev(a);
  o[5] = __clz(a >> (b & 31)) + 64 * __popcll(w);
  o[6] = __byte_perm(a, b, 0x5072);
  o[7] = __funnelshift_l(a, b, a);
  o[8] = min((int)a, (int)b) ^ max(a, b);
  o[9] = (int)a >> (b & 31);
  o[10] = (signed char)a * (short)b;
  o[11] = __umul64hi(w, v) >> 7;
  o[12] = v % (a | 1);
  o[13] = (long long)w >> (a & 63);
  o[14] = (v << (b & 63)) >> 32;
  o[15] = (long long)w < (long long)v ? a : ~b;
  o[16] = (u16)((u16)a / (u16)(b | 1));
  o[17] = abs((int)a >> 1) + __ffs(b);
  asm("lop3.b32 %0, %1, %2, %3, 0xca;" : "=r"(o[18]) : "r"(a), "r"(b), "r"((u32)v));
  asm("bfe.s32 %0, %1, 5, 9;" : "=r"(o[19]) : "r"(a));
  asm("{ .reg .u32 t; mad.lo.cc.u32 t, %1, %2, %1; madc.hi.u32 %0, %1, %2, %2; }"
      : "=r"(o[20]) : "r"(a), "r"(b));
  asm("{ .reg .u32 t; sub.cc.u32 t, %1, %2; subc.u32 %0, %2, 0; }" : "=r"(o[21]) : "r"(a), "r"(b));
  asm("dp4a.u32.u32 %0, %1, %2, 7;" : "=r"(o[22]) : "r"(a), "r"(b));
  char4 c = ((const char4*)in)[I];
  ((short2*)o)[23] = make_short2(c.x + c.w, c.y * c.z);
}

// Lanes loop for different times, and must be together again for the shuffles.
KERNEL(collatz) {
  u32 steps = 0;
  for (u32 x = in[I]; x != 1; steps++) x = x & 1 ? 3 * x + 1 : x / 2;
  u32 odd = __ballot_sync(~0u, steps & 1);
  for (int d = 16; d; d /= 2) steps += __shfl_xor_sync(~0u, steps, d);
  ((uint4*)out)[I] = make_uint4(steps, odd, __shfl_up_sync(~0u, T, 3, 8), __shfl_sync(~0u, T, 5, 16));
}

struct Table { u32 entries[1000]; };
__constant__ u32 PRIMES[4] = {2, 3, 5, 7};

// Parameter, constant, local and generic addresses, all computed at run time.
extern "C" __global__ void __launch_bounds__(64, 2)
spaces(u32* out, const u32* in, const __grid_constant__ Table table) {
  __shared__ u32 tile[64];
  u32 own[8];
  for (int i = 0; i < 8; i++) own[i] = table.entries[(in[T] + i) % 1000];
  tile[T] = PRIMES[T % 4];
  const u32* from = T % 3 == 0 ? tile + T : T % 3 == 1 ? own + in[T] % 8 : in + T;
  out[T] = *from;
}

// 1: no barrier after the writes. 2: none after the reads.
KERNEL(reverse) {
  extern __shared__ u32 words[];
  words[T] = 0;
  __syncthreads();
  words[T] = in[I];
  if (n != 1) __syncthreads();
  u32 value = words[blockDim.x - 1 - T];
  if (n != 2) __syncthreads();
  words[T] = value;
  out[I] = ((volatile u32*)words)[T];
}

// Neighbours exchange bytes, meeting in groups of n lanes.
KERNEL(neighbours) {
  __shared__ volatile u8 bytes[32];
  bytes[T] = in[T];
  if (n) __syncwarp(~0u >> (32 - n) << (T / n * n));
  out[T] = bytes[T ^ 4];
}

// Each lane moves one element of `Word` through shared memory, n elements from the next lane's.
template <class Word> __device__ void banks(u32* out, const u32* in, u32 n) {
  __shared__ Word tile[1024];
  if (n || T == 0) tile[T * n] = ((const Word*)in)[T];
  __syncthreads();
  ((Word*)out)[T] = tile[T * n];
}
KERNEL(banks4) { banks<u32>(out, in, n); }
KERNEL(banks8) { banks<uint2>(out, in, n); }
KERNEL(banks16) { banks<uint4>(out, in, n); }

// in: A as 8 × 16 bytes, then B transposed, 8 × 16. out = A · B + 1. 1: the fragments are swapped.
KERNEL(mma_small) {
  u32 a = in[T], b = in[32 + T], c0 = 1, c1 = 1;
  asm("mma.sync.aligned.m8n8k16.row.col.s32.u8.u8.s32 {%0, %1}, {%2}, {%3}, {%0, %1};"
      : "+r"(c0), "+r"(c1) : "r"(n == 1 ? b : a), "r"(n == 1 ? a : b));
  ((uint2*)out)[T] = make_uint2(c0, c1);
}

// A chain of n modular products per thread.
KERNEL(power) {
  const u32 q = 1073479681, w = 123456789, quotient = ((u64)w << 32) / q;
  u32 x = in[I];
#pragma unroll 4
  for (u32 i = 0; i < n; i++) {
    x = x * w - __umulhi(x, quotient) * q;
    x = min(x, x - q);
  }
  out[I] = x;
}
