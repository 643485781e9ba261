//! Inner products of one query with rows of two-bit codes, called crumbs.
//!
//! Thirty-two rows form a group and lie side by side, so that no sum has to cross lanes. For each
//! sixteen elements a row has four bytes; crumb c of byte b is element 4c + b.

use bytemuck::cast_slice;

use super::{Isa, LANES, Level};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};

/// Sixteen elements of each row of a group.
pub(crate) type Crumbs = [[u8; 4]; GROUP];

/// The rows of a group.
pub(crate) const GROUP: usize = 2 * LANES;

/// How far ahead a scan requests its lines.
#[cfg(target_arch = "x86_64")]
pub(super) const LINES_AHEAD: usize = 48;

impl Isa {
    /// The products of `query`, in signed bytes, with the rows of `group`.
    #[inline(always)]
    pub(crate) fn crumb_products(self, query: &[[u8; 16]], group: &[Crumbs]) -> [i32; GROUP] {
        match self.0 {
            Level::Portable => portable(query, group),
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2::crumb_products(query, group) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512::crumb_products(query, group) },
        }
    }
}

fn portable(query: &[[u8; 16]], group: &[Crumbs]) -> [i32; GROUP] {
    let mut sums = [0; GROUP];
    for (query, crumbs) in cast_slice::<_, [i8; 16]>(query).iter().zip(group) {
        for (sum, bytes) in sums.iter_mut().zip(crumbs) {
            let term =
                |at: usize| i32::from(query[at]) * i32::from(bytes[at % 4] >> (at / 4 * 2) & 3);
            *sum += (0..16).map(term).sum::<i32>();
        }
    }
    sums
}
