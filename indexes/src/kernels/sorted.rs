//! Keeping a short array sorted. Its items lie in blocks of eight, and are padded with `u64::MAX`.

use super::{Isa, portable};
#[cfg(target_arch = "x86_64")]
use super::{Level, avx2, avx512};

/// A bit that marks an item. Two items that differ only in it are the same.
pub(crate) const FLAG: u64 = 1;

/// The blocks to give an array of `items` at the start. These sizes fit in the widest registers;
/// a longer array had better grow as it fills.
pub(crate) fn blocks_for(items: usize) -> usize {
    [2, 3, 4, 6, 8, 12].into_iter().find(|blocks| 8 * blocks >= items).unwrap_or(0)
}

impl Isa {
    /// Inserts `value` into `sorted`, pushing the last item out, and returns its position. Returns
    /// `None`, and changes nothing, if it is there already.
    #[inline(always)]
    pub(crate) fn insert_sorted(self, sorted: &mut [[u64; 8]], value: u64) -> Option<usize> {
        #[cfg(target_arch = "x86_64")]
        match self.0 {
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            Level::Avx512 => return unsafe { avx512::insert_sorted(sorted, value) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { avx2::insert_sorted(sorted, value) },
            Level::Portable => {}
        }
        portable::insert_sorted(sorted.as_flattened_mut(), value)
    }

    /// Inserts each of `values`, and returns how many were new. `cursor` is a position with only
    /// flagged items before it, and is kept so.
    #[inline(always)]
    pub(crate) fn insert_all(
        self,
        sorted: &mut [[u64; 8]],
        values: impl Iterator<Item = u64>,
        cursor: &mut usize,
    ) -> usize {
        #[cfg(target_arch = "x86_64")]
        {
            macro_rules! in_registers {
                ($kernel:ident: $($blocks:literal)*) => {{$(
                    if let Ok(sorted) = <&mut [_; $blocks]>::try_from(&mut *sorted) {
                        // SAFETY: an `Isa` exists only for a level that `available` detected.
                        return unsafe { $kernel::insert_all(sorted, values, cursor) };
                    }
                )*}};
            }
            match self.0 {
                Level::Avx512 => in_registers!(avx512: 2 3 4 6 8 12),
                Level::Avx2 => in_registers!(avx2: 2 3),
                Level::Portable => {}
            }
        }
        let mut new = 0;
        for value in values {
            if let Some(at) = self.insert_sorted(sorted, value) {
                (*cursor, new) = (at.min(*cursor), new + 1);
            }
        }
        new
    }
}
