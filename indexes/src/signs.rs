//! What a search can tell of its own progress, so that the engine can decide whether it goes on.

use kithdb_formats::Result;

/// What a search has seen so far.
///
/// A score is a squared distance, or under `dot` a negated inner product with a row's offset from
/// the centre, for a query of unit length. Its unit is the index's own.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signs {
    /// How far down the ranking of all rows the hits reach: k, or more if rows are excluded.
    pub depth: usize,
    /// How far down that ranking the candidates reach.
    pub width: usize,
    /// The rows that were scored.
    pub scored: usize,
    /// The best score among the [`leaders`](Self::leaders).
    pub first: f64,
    /// Their mean score.
    pub mean: f64,
    /// Their worst score.
    pub last: f64,
    /// The score of the last candidate.
    pub edge: f64,
    /// A typical score of other rows than the hits.
    pub background: f64,
    /// The share of the query's squared length that the index's code of it leaves out.
    pub lost: f64,
    /// Whether the scores are inner products, of which zero does not mark a perfect match.
    pub are_products: bool,
}

impl Signs {
    /// The best candidates that the signs describe: the hits, and enough more to have a shape.
    pub fn leaders(depth: usize) -> usize {
        depth.max(8)
    }

    /// The signs that follow from the candidates' `scores`, which ascend.
    pub(crate) fn of(depth: usize, scores: impl Iterator<Item = f64>) -> Self {
        let (mut signs, mut count) = (Self { depth, ..Self::default() }, 0.0);
        for score in scores.take(Self::leaders(depth)) {
            signs.first = if count == 0.0 { score } else { signs.first };
            (signs.mean, signs.last, count) = (signs.mean + score, score, count + 1.0);
        }
        Self { mean: signs.mean / f64::max(count, 1.0), ..signs }
    }
}

/// A search that has done all that its effort allows.
pub struct Checkpoint<'a> {
    /// That effort.
    pub effort: usize,
    /// What it has seen.
    pub signs: Signs,
    /// Its [cost](crate::Proposal::cost) if it ends here, with the re-ranking of its rows.
    pub cost: u64,
    /// Fills a list with the rows that it would propose.
    pub rows: &'a dyn Fn(&mut Vec<u32>) -> Result<()>,
}
