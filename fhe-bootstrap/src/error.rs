use fhe_ckks::Security;

/// Why a call in this crate failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum Error {
    #[error(
        "a bootstrap needs a ciphertext at level {input_level} or above, and this one is at \
         {level}; bootstrap earlier, when level() reaches input_level()"
    )]
    InputLevel { level: usize, input_level: usize },
    #[error("these keys cannot bootstrap; make them from BootstrapParams::key_request() ({0})")]
    MissingKey(fhe_ckks::Error),
    #[error(
        "no published bound gives {security} to the sparse secret that a bootstrap uses; \
         ask for Security::Bits128"
    )]
    UnsupportedSecurity { security: Security },
    #[error(
        "a depth of {depth} and a bootstrap need a modulus of {needed:.0} bits, but N = 2^{log_n} \
         allows {allowed}; lower the depth or the DFT levels, or allow a larger log_n"
    )]
    Insecure { depth: usize, log_n: u32, needed: f64, allowed: u32 },
    #[error("only real vectors can share a bootstrap, and this one may be complex")]
    NotReal,
    #[error(
        "batches of {left} and {right} vectors cannot be paired; stack them and call bootstrap"
    )]
    UnevenPair { left: usize, right: usize },
    #[error(transparent)]
    Ckks(#[from] fhe_ckks::Error),
}
