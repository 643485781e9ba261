//! Noticing that stored vectors are coming from the disk, and then asking for them together.
//!
//! Asking is a system call for each row, which would double the time of a search whose rows are in
//! memory. Only the clock can tell cheaply that they are not. It changes no answer.

use std::time::{Duration, Instant};

use kithdb_formats::records::Records;
use kithdb_indexes::codes::Sieve;

use super::Query;
use crate::Result;

#[derive(Default)]
pub(super) struct Patience {
    /// The searches that will still ask, unless they too have to wait.
    wary: u8,
}

impl Patience {
    /// Runs `measure`, which reads the rows that passed `sieves`.
    pub fn fetching<'q>(
        &mut self,
        records: &Records,
        sieves: &[Sieve],
        queries: &mut [Query<'q>],
        measure: impl FnOnce(&mut [Query<'q>]) -> Result<()>,
    ) -> Result<()> {
        const WARY_FOR: u8 = 8;
        /// No row in memory takes so long, beside a nanosecond for each of its bytes.
        const SLOW_NANOS: usize = 4000;
        if self.wary > 0 {
            for (sieve, query) in sieves.iter().zip(&*queries) {
                // The later candidates are seldom read.
                let likely = sieve.candidates().iter().take(query.top.k().saturating_mul(2));
                likely.for_each(|candidate| records.fetch(candidate.row));
            }
        }
        let started = Instant::now();
        measure(queries)?;
        let rows: usize = sieves.iter().map(|sieve| sieve.candidates().len()).sum();
        let slow = (rows + 1) * (SLOW_NANOS + records.schema().vector_bytes());
        let has_waited = started.elapsed() > Duration::from_nanos(slow as u64);
        self.wary = if has_waited { WARY_FOR } else { self.wary.saturating_sub(1) };
        Ok(())
    }
}
