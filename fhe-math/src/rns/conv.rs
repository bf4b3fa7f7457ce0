use super::{Basis, Ring};

/// The constants of the Conv kernel from one basis, with product `Q`, to any prime `p`:
///
/// ```text
/// y[i] = x[i] · inverse[i] mod q[i]
/// v    = (Σ y[i] · reciprocal[i] + 2^(shift − 1)) >> shift      ≈ Σ y[i] / q[i], rounded
/// out  = Σ y[i] · weight[i] + v · weight[k] mod p
/// ```
///
/// Subtracting `v · Q` leaves the representative of `x` nearest to zero. The usual fast conversion
/// is off by a multiple of `Q` that grows with the limb count, which costs a rescale two bits.
/// `v` is computed in integers so that every back end gives the same bits; when `x` is within
/// about `Q · Σ q[i] / 2^shift` of `Q/2` it may pick the other of two equally good representatives.
#[derive(Debug)]
pub struct Conv {
    pub from: Basis,
    /// `(Q / q[i])^−1 mod q[i]`.
    pub inverse: Vec<u32>,
    /// `⌊2^shift / q[i]⌋`.
    pub reciprocal: Vec<u32>,
    /// From 32 to 55, so that a reciprocal fits 32 bits and 256 products fit 64.
    pub shift: u32,
    /// `Q`, modulo each prime of the ring.
    pub product: Vec<u32>,
    /// The inverses of those, and 0 at the basis's own primes.
    pub inverse_product: Vec<u32>,
    weights: Vec<u32>,
}

impl Conv {
    pub(super) fn new(ring: &Ring, from: Basis) -> Self {
        let primes: Vec<u32> = from.iter().map(|i| ring.modulus(i).value()).collect();
        let shift = primes.iter().map(|q| 32 + q.ilog2()).fold(55, u32::min);
        let mut weights = Vec::with_capacity(ring.moduli().len() * (primes.len() + 1));
        let mut product = Vec::new();
        for p in ring.moduli() {
            // Q / q[i] is the product of the primes before i and of those after it.
            let start = weights.len();
            let mut before = 1;
            for &q in &primes {
                weights.push(before);
                before = p.mul(before, q);
            }
            let mut after = 1;
            for (weight, &q) in weights[start..].iter_mut().zip(&primes).rev() {
                *weight = p.mul(*weight, after);
                after = p.mul(after, q);
            }
            weights.push(p.neg(before));
            product.push(before);
        }
        let own = |(i, prime)| ring.modulus(prime).inv(weights[prime * (primes.len() + 1) + i]);
        Self {
            from,
            inverse: from.iter().enumerate().map(own).collect(),
            reciprocal: primes.iter().map(|&q| ((1u64 << shift) / u64::from(q)) as u32).collect(),
            shift,
            inverse_product: ring.moduli().iter().zip(&product).map(|(p, &x)| p.inv(x)).collect(),
            product,
            weights,
        }
    }

    /// `Q / q[i]` for each source limb and then `−Q`, modulo the ring's prime of this index.
    pub fn weights(&self, prime: usize) -> &[u32] {
        let count = self.inverse.len() + 1;
        &self.weights[prime * count..][..count]
    }
}
