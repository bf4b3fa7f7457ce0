use std::ops::{BitAnd, BitOr, Range, Sub};

/// A set of a ring's primes, by index. Limbs are stored in the order of their indices.
///
/// `|`, `&` and `-` are union, intersection and difference.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Basis([u64; 4]);

impl Basis {
    /// Indices are below this.
    pub const CAPACITY: usize = 256;

    pub fn range(primes: Range<usize>) -> Self {
        primes.collect()
    }

    pub fn len(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    pub fn contains(self, prime: usize) -> bool {
        self.0[prime / 64] >> (prime % 64) & 1 == 1
    }

    pub fn covers(self, other: Self) -> bool {
        (other - self).is_empty()
    }

    /// Which limb holds `prime`, which must be in the set.
    pub fn position(self, prime: usize) -> usize {
        assert!(self.contains(prime), "prime {prime} is not in {self:?}");
        let whole: u32 = self.0[..prime / 64].iter().map(|word| word.count_ones()).sum();
        (whole + (self.0[prime / 64] & ((1 << (prime % 64)) - 1)).count_ones()) as usize
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        let last = self.0.iter().rposition(|&word| word != 0);
        let end = last.map_or(0, |i| 64 * i + self.0[i].ilog2() as usize + 1);
        (0..end).filter(move |&prime| self.contains(prime))
    }

    fn combine(self, other: Self, op: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|i| op(self.0[i], other.0[i])))
    }
}

impl FromIterator<usize> for Basis {
    fn from_iter<I: IntoIterator<Item = usize>>(primes: I) -> Self {
        let mut words = [0; 4];
        for prime in primes {
            words[prime / 64] |= 1 << (prime % 64);
        }
        Self(words)
    }
}

impl BitOr for Basis {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl BitAnd for Basis {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl Sub for Basis {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}

impl std::fmt::Debug for Basis {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
