//! The simulator, driven through unmodified `cudarc`.
#![cfg(target_os = "linux")]
#![allow(unsafe_code, reason = "launching a kernel")]

mod counters;
mod driver;
mod faults;
mod results;

use std::sync::Arc;

use cuda_sim::{FaultKind, client};
use cudarc::driver::{
    CudaContext, CudaFunction, CudaSlice, CudaStream, DeviceRepr, DriverError, LaunchConfig,
    PushKernelArg,
};

const TURING: &str = include_str!("../kernels/turing.ptx");
const AMPERE: &str = include_str!("../kernels/ampere.ptx");

type Result<T> = std::result::Result<T, DriverError>;

/// A kernel of the form (out, in, n), and the shape that it is launched with.
struct Kernel {
    stream: Arc<CudaStream>,
    function: CudaFunction,
    shape: LaunchConfig,
}

impl Kernel {
    fn load(device: usize, ptx: &str, name: &str) -> Result<Self> {
        let context = CudaContext::new(device)?;
        let function = context.load_module(ptx.into())?.load_function(name)?;
        let shape =
            LaunchConfig { grid_dim: (1, 1, 1), block_dim: (32, 1, 1), shared_mem_bytes: 0 };
        Ok(Self { stream: context.new_stream()?, function, shape })
    }

    /// A fixture, on one warp of the first device.
    fn named(name: &str) -> Self {
        Self::load(0, if name == "mma_large" { AMPERE } else { TURING }, name).unwrap()
    }

    /// A kernel of PTX statements, which find the thread's index in %r0 and `out` in %rd0.
    fn inline(body: &str) -> Result<Self> {
        let ptx = format!(
            ".version 8.1\n.target sm_80\n.address_size 64\n\
             .entry inline(.param .u64 out, .param .u64 in, .param .u32 n) {{\n\
             .reg .pred %p<4>; .reg .b32 %r<8>; .reg .b64 %rd<4>; .shared .align 16 .b8 tile[512];\n\
             mov.u32 %r0, %tid.x; ld.param.u64 %rd0, [out]; ld.param.u64 %rd1, [in];\n{body}\n}}"
        );
        Self::load(0, &ptx, "inline")
    }

    fn on(mut self, blocks: u32, threads: u32, shared_mem_bytes: u32) -> Self {
        let (grid_dim, block_dim) = ((blocks, 1, 1), (threads, 1, 1));
        self.shape = LaunchConfig { grid_dim, block_dim, shared_mem_bytes };
        self
    }

    fn launch(
        &self,
        out: &mut CudaSlice<u32>,
        input: &impl DeviceRepr,
        n: impl DeviceRepr,
    ) -> Result<()> {
        let mut launch = self.stream.launch_builder(&self.function);
        launch.arg(out).arg(input).arg(&n);
        // SAFETY: these are the kernel's parameters, and the simulator checks its accesses.
        unsafe { launch.launch(self.shape) }.map(drop)
    }

    fn run(&self, outputs: usize, input: &[u32], n: impl DeviceRepr) -> Result<Vec<u32>> {
        let (mut out, input) = (self.unwritten(outputs)?, self.stream.clone_htod(input)?);
        self.launch(&mut out, &address(&input), n)?;
        self.stream.clone_dtoh(&out)
    }

    fn unwritten(&self, words: usize) -> Result<CudaSlice<u32>> {
        // SAFETY: the simulator refuses to read unwritten memory.
        unsafe { self.stream.alloc(words) }
    }
}

fn address(slice: &CudaSlice<u32>) -> u64 {
    cudarc::driver::DevicePtr::device_ptr(slice, slice.stream()).0
}

fn noise(words: u32) -> Vec<u32> {
    let mix = |x: u32| (x ^ x >> 15).wrapping_mul(0x9e37_79b9);
    (1..=words).map(|i| mix(mix(i))).collect()
}

/// Asserts that a call failed the given check, and returns the message.
#[track_caller]
fn caught<T>(outcome: Result<T>, kind: FaultKind) -> String {
    let error = outcome.err().expect("the defect went unnoticed");
    let fault = client::last_fault().unwrap();
    assert_eq!(fault.kind, kind, "{fault}");
    assert_eq!(error.error_string().unwrap().to_str().unwrap(), fault.message);
    fault.message
}

/// A · B for row-major A of `rows` × `depth` bytes, followed in `words` by the 8 columns of B.
fn product(words: &[u32], rows: usize, depth: usize) -> Vec<u32> {
    let bytes: Vec<u32> = words.iter().flat_map(|word| word.to_le_bytes()).map(u32::from).collect();
    let (a, b) = bytes.split_at(rows * depth);
    let dot = |row: &[u32], column: &[u32]| row.iter().zip(column).map(|(x, y)| x * y).sum();
    a.chunks(depth).flat_map(|row| b.chunks(depth).map(move |column| dot(row, column))).collect()
}
