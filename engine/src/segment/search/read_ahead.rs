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
pub(super) struct ReadAhead {
    /// The searches that will still ask, unless they too have to wait.
    searches_left: u8,
}

impl ReadAhead {
    /// Runs `measure`, which reads the rows that passed `sieves`.
    pub fn fetching<'q>(
        &mut self,
        records: &Records,
        sieves: &[Sieve],
        queries: &mut [Query<'q>],
        measure: impl FnOnce(&mut [Query<'q>]) -> Result<()>,
    ) -> Result<()> {
        /// Once the rows are in memory again, only so many searches pay for asking.
        const SEARCHES: u8 = 8;
        /// No row in memory takes so long, beside a nanosecond for each of its bytes.
        const SLOW_NANOS: usize = 4000;
        if self.searches_left > 0 {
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
        self.searches_left =
            if has_waited { SEARCHES } else { self.searches_left.saturating_sub(1) };
        Ok(())
    }
}
