//! Polynomials in device memory: making, describing, copying and regrouping them.

use std::sync::Arc;

use fhe_math::cpu::Row;
use fhe_math::kernels::Poly;
use fhe_math::rns::Basis;
use fhe_math::{Error, Result};

use crate::Gpu;
use crate::args::{self, Gather, padded};
use crate::elementwise::quads;
use crate::pool::Buffer;

/// Neighbouring items of an (L, B, N) buffer, which all its views keep alive.
#[derive(Clone)]
struct View {
    buffer: Arc<Buffer>,
    /// The buffer's B.
    items: usize,
    first: usize,
}

fn whole(buffer: Buffer, basis: Basis, batch: usize, row_len: usize) -> Poly {
    let view = View { buffer: Arc::new(buffer), items: batch, first: 0 };
    Poly::on_device(basis, batch, row_len, Arc::new(view))
}

impl Gpu {
    /// A polynomial for a kernel to fill.
    pub(crate) fn blank(&self, basis: Basis, batch: usize, row_len: usize) -> Result<Poly> {
        let words = (basis.len() * row_len).saturating_mul(batch);
        Ok(whole(self.pool.buffer(words)?, basis, batch, row_len))
    }

    pub(crate) fn output(&self, basis: Basis, batch: usize) -> Result<Poly> {
        self.blank(basis, batch, self.ring.n())
    }

    fn view<'a>(&self, a: &'a Poly) -> Result<&'a View> {
        let ours = |view: &&View| Arc::ptr_eq(&view.buffer.pool, &self.pool);
        a.device_buffer().filter(ours).ok_or_else(|| Error::Device {
            device: self.device.label(),
            message: format!("{a:?} was not uploaded to this context"),
        })
    }

    /// The rows of `a`, short or not, for a launch over `batch` items.
    pub(crate) fn rows(&self, a: &Poly, batch: usize) -> Result<args::Rows> {
        assert!(a.batch() == batch || a.batch() == 1, "{a:?} cannot serve a batch of {batch}");
        let view = self.view(a)?;
        Ok(args::Rows {
            address: view.buffer.address + (4 * view.first * a.row_len()) as u64,
            rows_per_limb: view.items as u32,
            log_len: a.row_len().ilog2() as u8,
            batched: u8::from(a.batch() > 1),
            basis: 0,
        })
    }

    /// An operand that may be short, for a launch that takes these limbs of it.
    pub(crate) fn short_operand(&self, a: &Poly, limbs: Basis, batch: usize) -> Result<args::Poly> {
        self.assert_operand(a, limbs);
        Ok(args::Poly { rows: self.rows(a, batch)?, basis: a.basis().into() })
    }

    pub(crate) fn operand(&self, a: &Poly, limbs: Basis, batch: usize) -> Result<args::Poly> {
        assert_eq!(a.row_len(), self.ring.n(), "this kernel takes full rows");
        self.short_operand(a, limbs, batch)
    }

    pub(crate) fn assert_operand(&self, a: &Poly, limbs: Basis) {
        assert!(a.basis().covers(limbs), "{a:?} lacks the primes {:?}", limbs - a.basis());
        let (n, len) = (self.ring.n(), a.row_len());
        assert!(len == n || 4 * len <= n, "{a:?} has runs shorter than a thread's quad");
    }

    pub(crate) fn copy_in(&self, host: &Poly) -> Result<Poly> {
        assert!(host.row_len().is_power_of_two() && self.ring.basis().covers(host.basis()));
        Ok(whole(
            self.pool.buffer_of(&host.to_words())?,
            host.basis(),
            host.batch(),
            host.row_len(),
        ))
    }

    pub(crate) fn copy_out(&self, a: &Poly) -> Result<Poly> {
        let (rows, len) = (self.rows(a, a.batch())?, a.row_len());
        let mut words = vec![0; a.bytes() / 4];
        let limb_stride = rows.rows_per_limb as usize * len;
        let contiguous = rows.rows_per_limb as usize == a.batch();
        let piece = if contiguous { words.len() } else { a.batch() * len };
        for (limb, piece) in words.chunks_mut(piece).enumerate() {
            self.device.read(rows.address + (4 * limb * limb_stride) as u64, piece)?;
        }
        Ok(Poly::from_rows(a.basis(), words.chunks(len).map(|row| Row::from_vec(row.to_vec()))))
    }

    /// Items that lie side by side already become a view. Any others are copied.
    pub(crate) fn gather(&self, items: &[(&Poly, usize)]) -> Result<Poly> {
        let (basis, len) = (items[0].0.basis(), items[0].0.row_len());
        let single = |&(a, item): &(&Poly, usize)| {
            let (view, item) = (self.view(a)?, if a.batch() == 1 { 0 } else { item });
            assert!(a.basis() == basis && a.row_len() == len && item < a.batch());
            Ok(View { first: view.first + item, ..view.clone() })
        };
        let views = items.iter().map(single).collect::<Result<Vec<_>>>()?;
        let poly = |view: &View, batch| Poly::on_device(basis, batch, len, Arc::new(view.clone()));
        if views.is_sorted_by(|a, b| Arc::ptr_eq(&a.buffer, &b.buffer) && a.first + 1 == b.first) {
            return Ok(poly(&views[0], views.len()));
        }
        let out = self.blank(basis, views.len(), len)?;
        for (launch, views) in views.chunks(Gather::ITEMS).enumerate() {
            let place = View { first: launch * Gather::ITEMS, ..self.view(&out)?.clone() };
            let sources = views.iter().map(|view| self.rows(&poly(view, 1), 1));
            let job = Gather {
                out: self.rows(&poly(&place, views.len()), views.len())?,
                items: padded(sources.collect::<Result<Vec<_>>>()?),
            };
            self.device.launch(&self.kernels.gather, quads(views.len(), len, basis), job)?;
        }
        Ok(out)
    }
}
