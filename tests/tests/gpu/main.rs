//! The CUDA back end, on a GPU where there is one and else on the simulator.

mod kernels;
mod support;
