//! The inner loops of a scan: one block of rows against each query in turn, or against a panel.

use bytemuck::Zeroable;
use kithdb_formats::{Result, RowSet, set_bits};

use super::screen::{PanelFactors, Screen};
use super::{Bound, Codes, Sieve, halves};
use crate::Eligible;
use crate::kernels::{Isa, LANES, Line, Panel, prefetch_row};

/// The rows in doubt that are worth a call of the kernel.
const DOUBTS: usize = 8;

/// Some rows whose codes have been verified: their high halves, or both.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub isa: Isa,
    pub codes: &'a Codes,
    pub rows: &'a [u32],
    /// The rows to start loading.
    pub next: &'a [u32],
    pub bounds: &'a [Bound],
    pub screen: &'a Screen,
    pub excluded: &'a RowSet,
}

/// The queries of a panel.
pub(super) struct PanelQueries<'a> {
    pub panel: &'a Panel,
    pub panel_factors: PanelFactors,
}

#[derive(Default)]
pub(super) struct Buffers {
    dots: Vec<i32>,
    /// The rows that a panel is multiplied with, a byte for each element.
    unpacked: Vec<Line>,
}

impl Block<'_> {
    /// Returns how many rows a rough test left in doubt.
    #[inline(always)]
    pub fn sift_each<const ROUGH: bool>(
        &self,
        sieves: &mut [Sieve],
        Buffers { dots, .. }: &mut Buffers,
    ) -> Result<usize> {
        let (Self { isa, codes, rows, mut next, .. }, mut doubts) = (*self, 0);
        dots.resize(rows.len().next_multiple_of(LANES), 0);
        for sieve in sieves {
            if ROUGH {
                isa.nibble_products(
                    &sieve.code.lines,
                    codes.halves().high.unverified(),
                    rows,
                    next,
                    dots,
                );
            } else {
                codes.products_and_prefetch(&sieve.code, rows, dots, next)?;
            }
            next = &[];
            // Only now, so that their low halves have had time to arrive.
            if sieve.doubts.len() >= DOUBTS {
                sieve.settle(codes)?;
            }
            let factors = sieve.factors();
            for (first, dots) in (0..).step_by(LANES).zip(dots.as_chunks::<LANES>().0) {
                let passed = self.screen.rows_passing::<ROUGH>(isa, first, &factors, dots);
                for lane in set_bits(passed.into()).map(|lane| lane as usize) {
                    self.offer::<ROUGH>(first + lane, sieve, dots[lane], &mut doubts);
                }
            }
        }
        Ok(doubts)
    }

    /// The same for a panel.
    #[inline(always)]
    pub fn sift_together<const ROUGH: bool>(
        &self,
        PanelQueries { panel, panel_factors }: &mut PanelQueries<'_>,
        sieves: &mut [Sieve],
        Buffers { unpacked, .. }: &mut Buffers,
    ) -> Result<usize> {
        let Self { isa, codes, .. } = *self;
        for (lane, sieve) in sieves.iter_mut().enumerate() {
            if sieve.doubts.len() >= DOUBTS {
                sieve.settle(codes)?;
                panel_factors.set(lane, sieve.factors());
            }
        }
        let (mut tile, mut next) = ([[0; Panel::QUERIES]; Panel::ROWS], self.next.iter());
        let (in_use, mut doubts) = (u32::MAX >> (Panel::QUERIES - sieves.len()), 0);
        unpacked.resize(Panel::ROWS * panel.lines(), Line::zeroed());
        for (first, rows) in (0..).step_by(Panel::ROWS).zip(self.rows.chunks(Panel::ROWS)) {
            for (&row, out) in rows.iter().zip(unpacked.chunks_mut(panel.lines())) {
                let ahead = *next.next().unwrap_or(&row);
                if ROUGH {
                    let (high, stride) = (codes.halves().high.unverified(), codes.stride());
                    prefetch_row(high, ahead, stride);
                    halves::spread(&high[row as usize * stride..][..stride], out);
                } else {
                    codes.decode(row, ahead, out);
                }
            }
            if ROUGH {
                isa.multiply_nibbles(panel, unpacked, &mut tile);
            } else {
                isa.multiply(panel, unpacked, &Panel::IN_ORDER, &mut tile);
            }
            for (at, dots) in (first..first + rows.len()).zip(&tile) {
                let passed =
                    self.screen.queries_passing::<ROUGH>(isa, at, panel_factors, dots) & in_use;
                for lane in set_bits(passed.into()).map(|lane| lane as usize) {
                    if self.offer::<ROUGH>(at, &mut sieves[lane], dots[lane], &mut doubts) {
                        panel_factors.set(lane, sieves[lane].factors());
                    }
                }
            }
        }
        Ok(doubts)
    }

    /// Hands the sieve a row that passed the screen. Returns whether its radius shrank.
    #[inline(never)]
    fn offer<const ROUGH: bool>(
        &self,
        at: usize,
        sieve: &mut Sieve,
        dot: i32,
        doubts: &mut usize,
    ) -> bool {
        let eligible = Eligible { excluded: self.excluded, masked: sieve.masked.as_slice() };
        let Some(&row) = self.rows.get(at).filter(|&&row| eligible.contains(row)) else {
            return false;
        };
        if !ROUGH {
            return sieve.offer(row, &self.bounds[at], dot, 1.0);
        }
        prefetch_row(self.codes.halves().low.unverified(), row, self.codes.stride());
        sieve.doubts.push(row);
        *doubts += 1;
        false
    }
}
