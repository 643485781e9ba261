//! When to seal, and what to merge.

use crate::Options;
use crate::state::{Part, State, Tail};

/// A longer log would make recovery slow, however few rows it holds.
const MOST_LOG_BYTES: usize = 128 << 20;
/// With this many segments, writers wait for a merge.
const MOST_SEGMENTS: usize = 32;
/// With more than this, a closing process merges before it goes.
const MOST_SEGMENTS_AT_CLOSE: usize = 8;
/// A segment below this is rebuilt in a moment.
const SMALL_ROWS: usize = 4096;

pub(super) fn is_full(tail: &Tail, options: &Options) -> bool {
    tail.rows() as usize >= options.tail_rows || tail.log_bytes >= MOST_LOG_BYTES
}

/// Whether a commit must wait until the frozen tails are sealed.
pub(super) fn sealing_is_behind(state: &State, options: &Options) -> bool {
    state.frozen_tails().len() > if options.background { 2 } else { 0 }
}

/// How much merging is called for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Urge {
    /// Only what a commit must wait for.
    Blocking,
    /// Only what must not be left to the next process, which may be as short-lived as this one.
    Closing,
    /// Writes are coming in: copy each row few times.
    Busy,
    /// Writes have stopped: every segment slows every search, so keep two at most.
    Quiet,
}

/// The live and the deleted rows of a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub live: usize,
    pub deleted: usize,
}

/// The segments to merge next, largest first, or none. Together they have at most `most_rows`.
pub(super) fn next_merge(sizes: &[Size], most_rows: usize, urge: Urge) -> Vec<usize> {
    let mut order: Vec<usize> = (0..sizes.len()).collect();
    order.sort_by_key(|&at| std::cmp::Reverse(sizes[at].live));
    let live = |run: &[usize]| run.iter().map(|&at| sizes[at].live).sum::<usize>();

    // A candidate is one segment with all the smaller ones.
    let runs = (0..order.len()).map(|first| &order[first..]);
    let mut due = runs.filter(|run| run.len() >= 2 && live(run) <= most_rows).filter(|run| {
        let (largest, others) = (sizes[run[0]].live, live(&run[1..]));
        match urge {
            // However small a segment is, searching it costs half of what the largest does.
            Urge::Quiet => {
                run.len() < sizes.len() || others * 16 >= largest || largest < SMALL_ROWS
            }
            _ => others >= largest && run.len() >= 4,
        }
    });
    let run = match urge {
        Urge::Blocking => {
            return due
                .next_back()
                .filter(|_| sizes.len() >= MOST_SEGMENTS)
                .unwrap_or_default()
                .to_vec();
        }
        Urge::Closing => due.next_back().filter(|_| sizes.len() > MOST_SEGMENTS_AT_CLOSE),
        Urge::Busy | Urge::Quiet => due.next(),
    };
    let wasteful = |at: &&usize| {
        let Size { live, deleted } = sizes[**at];
        deleted * if urge == Urge::Quiet { 8 } else { 1 } > live
    };
    run.map_or_else(
        || order.iter().rfind(wasteful).into_iter().copied().collect(),
        <[usize]>::to_vec,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merge(live: &[usize], urge: Urge) -> Vec<usize> {
        next_merge(
            &live.iter().map(|&live| Size { live, deleted: 0 }).collect::<Vec<_>>(),
            1 << 30,
            urge,
        )
    }

    #[test]
    fn a_busy_store_waits_for_four_and_a_quiet_one_does_not() {
        assert!(merge(&[16_000; 3], Urge::Busy).is_empty());
        assert_eq!(merge(&[16_000, 900_000, 16_000, 17_000, 16_000], Urge::Busy), [3, 0, 2, 4]);
        assert_eq!(merge(&[900_000, 57_000], Urge::Quiet), [0, 1]);
        assert_eq!(merge(&[900_000, 50_000, 1], Urge::Quiet), [1, 2]);
        assert!(merge(&[900_000, 1000], Urge::Quiet).is_empty());
    }

    #[test]
    fn segments_that_would_outgrow_the_budget_stay_apart() {
        let sizes = [900, 800, 100, 50].map(|live| Size { live, deleted: 0 });
        assert_eq!(next_merge(&sizes, 1000, Urge::Quiet), [1, 2, 3]);
        assert!(next_merge(&sizes[..2], 1000, Urge::Quiet).is_empty());
    }

    #[test]
    fn closing_and_blocking_do_the_least_that_helps() {
        assert!(merge(&[100; 8], Urge::Closing).is_empty());
        assert_eq!(merge(&[100; 9], Urge::Closing), [5, 6, 7, 8]);
        assert!(merge(&[100; 31], Urge::Blocking).is_empty());
        assert_eq!(merge(&[100; 32], Urge::Blocking).len(), 4);
    }

    #[test]
    fn a_segment_of_many_deleted_rows_is_rewritten_alone() {
        let sizes = |deleted| [Size { live: 900_000, deleted: 0 }, Size { live: 9000, deleted }];
        assert!(next_merge(&sizes(1125), 1 << 30, Urge::Quiet).is_empty());
        assert_eq!(next_merge(&sizes(1126), 1 << 30, Urge::Quiet), [1]);
        assert!(next_merge(&sizes(3001), 1 << 30, Urge::Busy).is_empty());
        assert_eq!(next_merge(&sizes(9001), 1 << 30, Urge::Closing), [1]);
    }

    #[test]
    fn steady_writing_copies_each_row_few_times_and_keeps_few_segments() {
        let (mut segments, mut copied) = (Vec::new(), 0);
        for _ in 0..1000 {
            segments.push(16_384);
            while let run @ [_, ..] = merge(&segments, Urge::Busy).as_mut_slice() {
                run.sort_unstable();
                let merged = run.iter().rev().map(|&at| segments.remove(at)).sum();
                segments.push(merged);
                copied += merged;
            }
            assert!(segments.len() <= 12);
        }
        assert!(copied <= 8 * 1000 * 16_384);
    }
}
