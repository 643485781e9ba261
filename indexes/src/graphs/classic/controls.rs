//! Rows whose true neighbours are known, to tell how far NN-descent has come.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::measure::Rows;
use super::nearest::Nearest;
use crate::codes::ByteCode;
use crate::graphs::beam::Scorer;
use crate::graphs::link::Distances;
use crate::{Build, Result};

const CONTROLS: usize = 100;

/// Each row with the score of the last of its true neighbours.
pub(super) struct Controls(Vec<(u32, i32)>);

impl Controls {
    /// Scans for the `neighbours` of random rows. There must be more rows than that.
    pub fn solve(rows: &Rows<'_>, neighbours: usize, build: &Build<'_>) -> Result<Self> {
        let controls = rows.space.sample(CONTROLS, &mut ChaCha8Rng::seed_from_u64(build.seed));
        build.progress.begin("Solving control rows", controls.len())?;
        let all: Vec<u32> = (0..rows.count()).collect();
        let buffers = || (ByteCode::default(), vec![0; all.len()]);
        let solved = controls.into_par_iter().map_init(buffers, |(code, scores), row| {
            rows.from(row, code)?.score(&all, scores)?;
            scores[row as usize] = i32::MAX;
            build.progress.advance(1)?;
            Ok((row, *scores.select_nth_unstable(neighbours - 1).1))
        });
        solved.collect::<Result<_>>().map(Self)
    }

    /// By distance and not by row, so that a tie counts as found.
    pub fn recall(&self, nearest: &Nearest) -> f32 {
        let found = |&(row, radius): &(u32, i32)| {
            nearest.of(row).partition_point(|entry| entry.score() <= radius)
        };
        self.0.iter().map(found).sum::<usize>() as f32 / (self.0.len() * nearest.wanted) as f32
    }
}
