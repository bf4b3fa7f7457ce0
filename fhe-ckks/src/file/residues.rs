//! Public polynomials as coefficients, each packed to the bit length of its prime.
//!
//! Coefficients are the same whatever order an NTT gives its values in.

use fhe_math::kernels::Poly;
use fhe_math::rns::Basis;

use super::{Reader, Writer};
use crate::{Context, Params, Result};

/// Rows that are transformed together, on all threads. No more than these are held twice.
const GROUP: usize = 32;
/// Bytes after a packed row, so that every residue can be moved as one 64-bit word.
const SLACK: usize = 8;

fn width(q: u32) -> usize {
    q.ilog2() as usize + 1
}

/// A whole number of bytes, since N is a multiple of 8.
fn row_len(params: &Params, prime: usize) -> usize {
    params.n() / 8 * width(params.layout().primes[prime])
}

/// The bytes of one polynomial over `basis`.
pub(super) fn packed_len(params: &Params, basis: Basis) -> u64 {
    basis.iter().map(|prime| row_len(params, prime) as u64).sum()
}

/// Lowest bits first. Residues are below `2^width`, and `bytes` has its slack.
fn pack(row: &[u32], width: usize, bytes: &mut [u8]) {
    let (mut pending, mut bit) = (0u64, 0);
    for &residue in row {
        pending |= u64::from(residue) << (bit % 8);
        bytes[bit / 8..bit / 8 + 8].copy_from_slice(&pending.to_le_bytes());
        pending >>= (bit % 8 + width) & !7;
        bit += width;
    }
}

/// Undoes [`pack`], and gives the largest residue.
fn unpack(bytes: &[u8], width: usize, row: &mut [u32]) -> u32 {
    let (mask, mut bit, mut largest) = ((1 << width) - 1, 0, 0);
    for residue in row {
        let word = bytes[bit / 8..].first_chunk().expect("a packed row has its slack");
        *residue = (u64::from_le_bytes(*word) >> (bit % 8)) as u32 & mask;
        largest = largest.max(*residue);
        bit += width;
    }
    largest
}

/// Moves the polynomials of one object, through buffers that they share.
pub(super) struct Packer<'a> {
    context: &'a Context,
    buffers: [Vec<u8>; GROUP],
}

impl<'a> Packer<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self { context, buffers: Default::default() }
    }

    /// `poly` holds values, in host memory.
    pub fn write(&mut self, writer: &mut Writer<'_>, poly: &Poly) -> Result<()> {
        let (params, host) = (self.context.params(), self.context.host());
        let mut rows = Poly::row_indices(poly.basis(), poly.batch()).peekable();
        while rows.peek().is_some() {
            let tasks = self.buffers.iter_mut().zip(&mut rows).collect();
            let packed = host.each(tasks, |(bytes, (prime, item))| -> Result<_> {
                let (mut row, len) = (host.pool().row(params.n())?, row_len(params, prime));
                host.inverse_ntt(prime, Some(poly.row(prime, item)), &mut row, 1);
                bytes.resize(len + SLACK, 0);
                pack(&row, width(params.layout().primes[prime]), bytes);
                Ok(&bytes[..len])
            })?;
            packed.into_iter().try_for_each(|bytes| writer.put(bytes))?;
        }
        Ok(())
    }

    /// Values in host memory. A row is allocated only once its bytes have arrived.
    pub fn read(&mut self, reader: &mut Reader<'_>, basis: Basis, batch: usize) -> Result<Poly> {
        let (params, host) = (self.context.params(), self.context.host());
        let (mut indices, mut rows) = (Poly::row_indices(basis, batch).peekable(), Vec::new());
        while indices.peek().is_some() {
            let mut tasks = Vec::new();
            for (bytes, (prime, _)) in self.buffers.iter_mut().zip(&mut indices) {
                let len = row_len(params, prime);
                bytes.resize(len + SLACK, 0);
                reader.fill(&mut bytes[..len])?;
                tasks.push((&bytes[..], prime, host.pool().row(params.n())?));
            }
            let group = host.each(tasks, |(bytes, prime, mut row)| {
                let q = params.layout().primes[prime];
                let largest = unpack(bytes, width(q), &mut row);
                if largest >= q {
                    return Err(format!("the residue {largest} is not below its prime {q}"));
                }
                host.forward_ntt(prime, &mut row);
                Ok(row)
            });
            rows.extend(group.map_err(|reason| reader.malformed(reason))?);
        }
        Ok(Poly::from_rows(basis, rows))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_packs_bit_by_bit_and_comes_back() {
        for width in 1..=30 {
            let mut row: Vec<u32> =
                (0..64u32).map(|i| i.wrapping_mul(0x9e37_79b9) >> (32 - width)).collect();
            row[63] = (1 << width) - 1;
            let (mut bytes, mut back) = (vec![0xff; 8 * width + SLACK], [0; 64]);
            pack(&row, width, &mut bytes);
            for bit in 0..64 * width {
                let want = row[bit / width] >> (bit % width) & 1;
                assert_eq!(u32::from(bytes[bit / 8] >> (bit % 8) & 1), want);
            }
            bytes[8 * width..].fill(0xff);
            assert_eq!(unpack(&bytes, width, &mut back), row[63]);
            assert_eq!(back[..], row);
        }
    }
}
