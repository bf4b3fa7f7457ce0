/// Whether `n` is prime.
pub fn is_prime(n: u32) -> bool {
    // Miller–Rabin to these bases makes no mistake below 2^32.
    const BASES: [u32; 3] = [2, 7, 61];
    if n < 2 || BASES.iter().any(|&base| n.is_multiple_of(base)) {
        return BASES.contains(&n);
    }
    let n = u64::from(n);
    let twos = (n - 1).trailing_zeros();
    let odd = (n - 1) >> twos;
    BASES.iter().all(|&base| {
        let power = (0..=odd.ilog2()).rev().fold(1, |power, bit| {
            power * power % n * if odd >> bit & 1 == 1 { u64::from(base) } else { 1 } % n
        });
        let squares = std::iter::successors(Some(power), |x| Some(x * x % n));
        power == 1 || squares.take(twos as usize).any(|x| x == n - 1)
    })
}

/// The primes below both `limit` and 2^30 that are 1 modulo `2n`, largest first.
///
/// ```
/// assert_eq!(fhe_math::ntt_primes(1 << 16, 1 << 30).next(), Some(1_073_479_681));
/// ```
pub fn ntt_primes(n: usize, limit: u32) -> impl Iterator<Item = u32> {
    let step = u32::try_from(n.saturating_mul(2)).unwrap_or(0);
    let count = limit.min(1 << 30).saturating_sub(2).checked_div(step).unwrap_or(0);
    (1..=count).rev().map(move |k| k * step + 1).filter(|&q| is_prime(q))
}
