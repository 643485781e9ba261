//! Keeping a short array sorted. Its items lie in blocks of eight, and are padded with `u64::MAX`.

use crate::Isa;
use crate::isa::on;

/// The blocks to give an array of `items` at the start. These sizes fit in the widest registers;
/// a longer array had better grow as it fills.
pub fn blocks_for(items: usize) -> usize {
    [2, 3, 4, 6, 8, 12].into_iter().find(|blocks| 8 * blocks >= items).unwrap_or(0)
}

impl Isa {
    /// Inserts `value` into `sorted`, pushing the last item out, and returns its position. Returns
    /// `None`, and changes nothing, if it is there already.
    #[inline(always)]
    pub fn insert_sorted(self, sorted: &mut [[u64; 8]], value: u64) -> Option<usize> {
        on!(self, insert_sorted(sorted, value))
    }

    /// Inserts each of `values`, and returns how many were new. `cursor` is a position with only
    /// flagged items before it, and is kept so.
    #[inline(always)]
    pub fn insert_all(
        self,
        sorted: &mut [[u64; 8]],
        values: impl Iterator<Item = u64>,
        cursor: &mut usize,
    ) -> usize {
        on!(self, insert_all(sorted, values, cursor))
    }
}
