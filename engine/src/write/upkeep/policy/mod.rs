//! When to seal, and what to merge.
//!
//! Every segment slows every search, and every merge rewrites rows. Each [`Rule`] names one reason to
//! merge, and bounds the rows that it rewrites by the rows that have come in or been deleted.

use kithdb_indexes::Haste;

use crate::state::{Part, State, Tail};
use crate::{Options, budget};

/// A longer log would make recovery slow, however few rows it holds.
const MOST_LOG_BYTES: usize = 128 << 20;
/// A tail of so many changes takes about as long to search as a large segment does, and 2 ms to replay.
const MOST_CHANGES_AT_CLOSE: usize = 256;
/// With this many segments, a commit merges some before it goes on. Reserved ones do not count.
const MOST_SEGMENTS: usize = 32;
/// With more than this, a closing process merges before it goes, even if it has written nothing.
const MOST_SEGMENTS_AT_CLOSE: usize = 8;
/// [`Rule::Tiers`] waits for so many segments.
const TIER_SEGMENTS: usize = 4;
/// While [`Occasion::Streaming`], for so many. Each is only swept, and a merge would slow the stream.
const STREAM_SEGMENTS: usize = 8;
/// A sweep of more rows is much slower than a walk, so they get an index at once.
const MOST_ROWS_WITHOUT_INDEX: usize = 1 << 16;
/// The ratio of [`Rule::Levels`]. A larger one leaves fewer segments, and rewrites more: at 6, a
/// trickle of updates beside ten million rows rewrites over 30 for each.
const LEVEL_RATIO: usize = 4;
/// [`Rule::Burst`] may rewrite so many rows for each one of the burst.
const BURST_RATIO: usize = 12;
/// A quiet store puts up with one deleted row for so many live ones.
const QUIET_LIVE_PER_DELETED: usize = 8;

pub(in crate::write) fn is_full(tail: &Tail, options: &Options) -> bool {
    tail.rows() as usize >= options.tail_rows || tail.log_bytes >= MOST_LOG_BYTES
}

/// How to index the segment that the `frozen` tails of `state` become.
///
/// A full tail shows that writes are streaming in, and that its rows will soon be merged. So they get
/// no index before that, if there are threads to see to it and the budget has room for the merge.
pub(in crate::write) fn haste_of_seal(state: &State, frozen: &[Tail], options: &Options) -> Haste {
    let rows: usize = frozen.iter().map(Part::live).sum();
    let is_streaming =
        frozen.iter().any(|tail| tail.rows() as usize >= options.tail_rows) || state.awaits_index();
    match is_streaming {
        true if can_wait(state, rows, options) => Haste::Placeholder,
        true => Haste::Rough,
        false => Haste::None,
    }
}

/// The same for `rows` that a host hands over. Those that are too many to wait are a bulk load.
pub(in crate::write) fn haste_of_load(state: &State, rows: usize, options: &Options) -> Haste {
    let is_streaming = rows >= options.tail_rows || state.awaits_index();
    if is_streaming && can_wait(state, rows, options) { Haste::Placeholder } else { Haste::None }
}

fn can_wait(state: &State, rows: usize, options: &Options) -> bool {
    let segment_rows = || budget::segment_rows(options.memory, state.schema, &state.indexes);
    options.background
        && rows <= MOST_ROWS_WITHOUT_INDEX.min(segment_rows() as usize / STREAM_SEGMENTS)
}

/// Whether leaving `tail` in the log would slow down those who open the store next.
pub(super) fn is_worth_sealing_at_close(tail: &Tail) -> bool {
    tail.changes >= MOST_CHANGES_AT_CLOSE || tail.log_bytes >= MOST_LOG_BYTES / 8
}

/// Whether a commit must wait until the frozen tails are sealed.
pub(super) fn sealing_is_behind(state: &State, options: &Options) -> bool {
    state.frozen_tails().len() > if options.background { 2 } else { 0 }
}

/// The circumstances in which a merge is looked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Occasion {
    /// A commit is waiting, while running merges have so many more segments.
    Commit { merging: usize },
    /// One segment after another is being sealed without its index.
    Streaming,
    /// Writes are coming in.
    Busy,
    /// Writes have stopped, after a `burst` of so many rows.
    Quiet { burst: usize },
    /// The store is closing, likewise. Its caller waits, so `most_rows` bounds what merely helps.
    Closing { burst: usize, most_rows: usize },
}

/// A reason to merge. All but the last two take one segment together with all the smaller ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    /// Four or more segments, of which the smaller ones outweigh the largest. A row is rewritten only
    /// into a segment twice as large.
    Tiers,
    /// The least merge of `Tiers`, when the store has far too many segments.
    Backlog,
    /// The smaller segments have reached a quarter of the largest. Sizes then fall fourfold from one
    /// segment to the next, and a large one is rewritten only for the sake of many rows.
    Levels,
    /// All the smallest segments that the last burst of writes can pay for.
    Burst,
    /// The segments that await their index.
    Index,
    /// One segment that has many deleted rows.
    Purge,
}

/// The live and the deleted rows of a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub live: usize,
    pub deleted: usize,
    pub awaits_index: bool,
}

/// A merge that is due.
#[derive(Debug, PartialEq)]
pub(super) struct Merge {
    pub rule: Rule,
    /// The positions of its segments, largest first.
    pub segments: Vec<usize>,
    /// Their live rows.
    pub rows: usize,
}

/// What a merge may not exceed.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The rows that it rewrites.
    pub rows: usize,
    /// The rows of one new segment. A purge splits a segment that has more.
    pub segment_rows: usize,
}

/// The merge to do next among segments of these `sizes`.
pub(super) fn next_merge(sizes: &[Size], limits: Limits, occasion: Occasion) -> Option<Merge> {
    let mut order: Vec<usize> =
        (0..sizes.len()).filter(|&at| sizes[at].live <= limits.rows).collect();
    order.sort_by_key(|&at| std::cmp::Reverse(sizes[at].live));
    let segments = Segments { sizes, order, most_rows: limits.rows.min(limits.segment_rows) };
    match occasion {
        Occasion::Commit { merging } => segments.backlog(MOST_SEGMENTS.saturating_sub(merging)),
        Occasion::Streaming => segments.tiers(STREAM_SEGMENTS).or_else(|| segments.purge(1)),
        Occasion::Busy => (segments.tiers(TIER_SEGMENTS))
            .or_else(|| segments.index(usize::MAX))
            .or_else(|| segments.purge(1)),
        Occasion::Quiet { burst } => {
            larger(segments.burst(burst, usize::MAX), segments.levels(usize::MAX))
                .or_else(|| segments.index(usize::MAX))
                .or_else(|| segments.purge(QUIET_LIVE_PER_DELETED))
        }
        Occasion::Closing { burst, most_rows } => {
            larger(segments.burst(burst, most_rows), segments.levels(most_rows))
                .or_else(|| segments.index(most_rows))
                .or_else(|| segments.backlog(MOST_SEGMENTS_AT_CLOSE + 1))
                .or_else(|| segments.purge(1))
        }
    }
}

/// Of two merges, the larger includes the other.
fn larger(first: Option<Merge>, second: Option<Merge>) -> Option<Merge> {
    first.into_iter().chain(second).max_by_key(|merge| merge.segments.len())
}

struct Segments<'a> {
    sizes: &'a [Size],
    /// Largest first.
    order: Vec<usize>,
    most_rows: usize,
}

/// One segment with all the smaller ones.
#[derive(Clone, Copy)]
struct Run {
    segments: usize,
    largest: usize,
    others: usize,
}

impl Run {
    fn rows(self) -> usize {
        self.largest + self.others
    }

    fn is_tier(&self) -> bool {
        self.segments >= TIER_SEGMENTS && self.others >= self.largest
    }
}

impl Segments<'_> {
    fn tiers(&self, fewest: usize) -> Option<Merge> {
        let due = self.runs().filter(|run| run.is_tier() && run.segments >= fewest);
        self.merge(Rule::Tiers, due.last())
    }

    fn backlog(&self, segments: usize) -> Option<Merge> {
        self.merge(
            Rule::Backlog,
            self.runs().find(Run::is_tier).filter(|_| self.sizes.len() >= segments),
        )
    }

    fn levels(&self, most_rows: usize) -> Option<Merge> {
        let due = self
            .runs()
            .filter(|run| run.others * LEVEL_RATIO >= run.largest && run.rows() <= most_rows);
        self.merge(Rule::Levels, due.last())
    }

    fn burst(&self, burst: usize, most_rows: usize) -> Option<Merge> {
        let paid_for = burst.saturating_mul(BURST_RATIO).min(most_rows);
        self.merge(Rule::Burst, self.runs().take_while(|run| run.rows() <= paid_for).last())
    }

    fn index(&self, most_rows: usize) -> Option<Merge> {
        let mut merge = Merge { rule: Rule::Index, segments: Vec::new(), rows: 0 };
        for &at in self.order.iter().filter(|&&at| self.sizes[at].awaits_index) {
            // One that a smaller budget no longer has room for is split.
            let limit = if merge.rows == 0 { most_rows } else { most_rows.min(self.most_rows) };
            if merge.rows + self.sizes[at].live <= limit {
                merge.segments.push(at);
                merge.rows += self.sizes[at].live;
            }
        }
        (!merge.segments.is_empty()).then_some(merge)
    }

    fn purge(&self, live_per_deleted: usize) -> Option<Merge> {
        let is_wasteful =
            |&&at: &&usize| self.sizes[at].deleted * live_per_deleted > self.sizes[at].live;
        let &at = self.order.iter().rfind(is_wasteful)?;
        Some(Merge { rule: Rule::Purge, segments: vec![at], rows: self.sizes[at].live })
    }

    /// The runs of two segments and more that fit into one, shortest first.
    fn runs(&self) -> impl Iterator<Item = Run> {
        let empty = Run { segments: 0, largest: 0, others: 0 };
        let runs = self.order.iter().rev().scan(empty, |run, &at| {
            *run = Run {
                segments: run.segments + 1,
                largest: self.sizes[at].live,
                others: run.rows(),
            };
            Some(*run)
        });
        runs.skip(1).take_while(|run| run.rows() <= self.most_rows)
    }

    fn merge(&self, rule: Rule, run: Option<Run>) -> Option<Merge> {
        let segments = self.order[self.order.len() - run?.segments..].to_vec();
        Some(Merge { rule, segments, rows: run?.rows() })
    }
}

#[cfg(test)]
mod tests;
