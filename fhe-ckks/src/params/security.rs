/// How hard the parameters are to break, against classical attacks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Security {
    /// 128 bits.
    #[default]
    Bits128,
    /// 192 bits.
    Bits192,
    /// 256 bits.
    Bits256,
    /// No bound at all: for tests on small rings, never for real data.
    Insecure,
}

/// The number of non-zero coefficients in the secret that bootstrapping switches to.
pub const SPARSE_WEIGHT: usize = 32;

impl Security {
    /// The largest log₂(PQ) at this ring degree, or `None` if there is no bound.
    ///
    /// From *Security Guidelines for Implementing Homomorphic Encryption* (2024), for a uniform
    /// ternary secret and σ = 3.2. It is 0 for degrees outside that table.
    pub fn max_log_pq(self, log_n: u32) -> Option<u32> {
        let from_1024 = match self {
            Self::Bits128 => [26, 53, 106, 214, 430, 868, 1747, 3523],
            Self::Bits192 => [0, 36, 73, 147, 297, 597, 1199, 2411],
            Self::Bits256 => [0, 27, 56, 114, 230, 462, 929, 1866],
            Self::Insecure => return None,
        };
        Some(from_1024.get(log_n.wrapping_sub(10) as usize).copied().unwrap_or(0))
    }

    /// The same for a secret of [`SPARSE_WEIGHT`], from the `sparse-key-estimate` tables. They stop
    /// at 128 bits and at N = 2^16, whose bound holds for a larger ring too.
    pub(crate) fn max_sparse_log_pq(self, log_n: u32) -> Option<u32> {
        match (self, log_n) {
            (Self::Insecure, _) => None,
            (Self::Bits128, 14) => Some(77),
            (Self::Bits128, 15) => Some(164),
            (Self::Bits128, 16..) => Some(349),
            _ => Some(0),
        }
    }
}

impl std::fmt::Display for Security {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Bits128 => "128-bit security",
            Self::Bits192 => "192-bit security",
            Self::Bits256 => "256-bit security",
            Self::Insecure => "NO security",
        })
    }
}
