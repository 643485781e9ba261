//! Noticing that vectors would fit a smaller element type.

use kithdb::{Dtype, Schema};

/// Fewer rows may fit by chance, and would save nothing to speak of.
const FEWEST_ROWS: usize = 100;

/// The types that are smaller than a store's and have held every row so far, smallest first.
pub struct SmallerTypes {
    candidates: Vec<Dtype>,
    rows: usize,
}

impl SmallerTypes {
    pub fn than(schema: Schema) -> Self {
        let is_smaller =
            |&dtype: &Dtype| schema.dtype(dtype).vector_bytes() < schema.vector_bytes();
        let candidates = [Dtype::Bit, Dtype::U8, Dtype::I8].into_iter().filter(is_smaller);
        Self { candidates: candidates.collect(), rows: 0 }
    }

    pub fn see(&mut self, vector: &[f32]) {
        self.rows += 1;
        self.candidates.retain(|dtype| {
            let holds = |packing: kithdb::Packing| {
                vector.iter().fold(true, |all, &x| all & packing.holds(x))
            };
            dtype.packing().is_some_and(holds)
        });
    }

    pub fn smallest(&self) -> Option<Dtype> {
        self.candidates.first().copied().filter(|_| self.rows >= FEWEST_ROWS)
    }
}
