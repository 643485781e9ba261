//! Counting in how many of a query's lists each row occurs.

use std::ops::{Range, RangeInclusive};

use kithdb_formats::page::Array;
use kithdb_formats::{Result, set_bits};

use crate::Eligible;
use crate::kernels::{Isa, LINE};

/// A byte for each row, so that the counts of a million rows stay in the second-level cache.
#[derive(Default)]
pub(crate) struct Collisions {
    /// Padded with zeros to whole lines.
    counts: Vec<u8>,
    rows: usize,
}

impl Collisions {
    /// The most lists that can be counted. A count sticks one above, so it passes each value once.
    pub const MOST: usize = 254;

    /// Sets the counts of `rows` rows to zero, and returns the cost.
    pub fn reset(&mut self, rows: u32) -> u64 {
        self.rows = rows as usize;
        self.counts.clear();
        self.counts.resize(self.rows.next_multiple_of(LINE), 0);
        self.pass_cost()
    }

    /// Counts the rows at `place` in `lists`, and returns the cost. `observe` sees each new count.
    #[inline(always)]
    pub fn add(
        &mut self,
        lists: &Array<u32>,
        place: Range<usize>,
        mut observe: impl FnMut(u32, u8),
    ) -> Result<u64> {
        let counts = &mut self.counts[..self.rows];
        for &row in lists.slice(place.clone())? {
            let Some(count) = counts.get_mut(row as usize) else {
                return Err(lists.corrupt(place.start, "a row is out of range"));
            };
            *count = count.saturating_add(1);
            observe(row, *count);
        }
        Ok(place.len() as u64)
    }

    /// Replaces `rows` with the `wanted` eligible rows of highest count, the lowest rows on a tie,
    /// and returns the cost. A row that was never counted is left out.
    pub fn most_frequent(
        &self,
        lists: u8,
        wanted: usize,
        eligible: Eligible<'_>,
        rows: &mut Vec<u32>,
    ) -> u64 {
        // Bisects for the highest count that enough rows have, eligible or not.
        let (mut enough, mut too_high, mut passes) = (0, lists + 1, 0);
        while too_high - enough > 1 {
            let middle = enough.midpoint(too_high);
            *(if self.reaching(middle) >= wanted { &mut enough } else { &mut too_high }) = middle;
            passes += 1;
        }
        rows.clear();
        let lower = (1..=enough).rev().map(|count| count..=count);
        for counts in std::iter::once(too_high..=lists).chain(lower) {
            if rows.len() < wanted {
                self.collect(counts, wanted, eligible, rows);
                passes += 2;
            }
        }
        passes * self.pass_cost() + 3 * rows.len() as u64
    }

    /// The rows that were counted so often, or more.
    pub fn reaching(&self, count: u8) -> usize {
        let mut total = 0;
        self.mark(count..=u8::MAX, |_, marks| total += marks.count_ones() as usize);
        total
    }

    fn collect(
        &self,
        counts: RangeInclusive<u8>,
        wanted: usize,
        eligible: Eligible<'_>,
        rows: &mut Vec<u32>,
    ) {
        self.mark(counts, |first, marks| {
            if marks != 0 {
                let marked = set_bits(marks).map(|bit| first + bit);
                rows.extend(marked.filter(|&row| eligible.contains(row)).take(wanted - rows.len()));
            }
        });
    }

    /// Hands `each` the first row of every line, and a bit for each row whose count is in `counts`.
    #[inline(always)]
    fn mark(&self, counts: RangeInclusive<u8>, mut each: impl FnMut(u32, u64)) {
        /// Multiplying by this gathers the low bits of eight bytes in the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        let (low, high) = counts.into_inner();
        Isa::best().vectorize(
            #[inline(always)]
            || {
                for (at, line) in self.counts.as_chunks::<LINE>().0.iter().enumerate() {
                    let mut flags = [0; LINE];
                    for (flag, &count) in flags.iter_mut().zip(line) {
                        *flag = u8::from((low <= count) & (count <= high));
                    }
                    let mut marks = 0;
                    for (byte, &eight) in flags.as_chunks::<8>().0.iter().enumerate() {
                        marks |=
                            (u64::from_le_bytes(eight).wrapping_mul(GATHER) >> 56) << (8 * byte);
                    }
                    each((at * LINE) as u32, marks);
                }
            },
        );
    }

    fn pass_cost(&self) -> u64 {
        2 * (self.counts.len() / LINE) as u64
    }
}
