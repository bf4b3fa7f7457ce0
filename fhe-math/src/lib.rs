//! Modular arithmetic, NTT and RNS kernels.
