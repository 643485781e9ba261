use super::*;

const UNLIMITED: Limits = Limits { rows: usize::MAX, segment_rows: 1 << 30 };
const QUIET: Occasion = Occasion::Quiet { burst: 0 };
const COMMIT: Occasion = Occasion::Commit { merging: 0 };
const CLOSING: Occasion = Occasion::Closing { burst: 0, most_rows: 0 };

fn size(live: usize, deleted: usize) -> Size {
    Size { live, deleted, awaits_index: false }
}

fn sizes(live: &[usize]) -> Vec<Size> {
    live.iter().map(|&live| size(live, 0)).collect()
}

fn due(live: &[usize], occasion: Occasion) -> Option<(Rule, Vec<usize>)> {
    next_merge(&sizes(live), UNLIMITED, occasion).map(|merge| (merge.rule, merge.segments))
}

#[test]
fn a_busy_store_waits_for_four_segments() {
    assert_eq!(due(&[16_000; 3], Occasion::Busy), None);
    let merge = due(&[16_000, 900_000, 16_000, 17_000, 16_000], Occasion::Busy);
    assert_eq!(merge, Some((Rule::Tiers, vec![3, 0, 2, 4])));
}

#[test]
fn a_quiet_store_merges_its_levels_and_what_a_burst_has_paid_for() {
    assert_eq!(due(&[900_000, 225_000], QUIET), Some((Rule::Levels, vec![0, 1])));
    assert_eq!(due(&[900_000, 224_999], QUIET), None);
    let after = |burst| due(&[900_000, 8000, burst], Occasion::Quiet { burst });
    assert_eq!(after(300), None);
    assert_eq!(after(800), Some((Rule::Burst, vec![1, 2])));
    assert_eq!(after(90_000), Some((Rule::Burst, vec![0, 2, 1])));
}

#[test]
fn segments_wait_for_their_index_only_while_writes_stream_in() {
    let due = |waiting: usize, occasion| {
        let mut sizes = sizes(&[9_000_000]);
        sizes.extend(vec![Size { awaits_index: true, ..size(16_000, 0) }; waiting]);
        next_merge(&sizes, UNLIMITED, occasion).map(|merge| (merge.rule, merge.segments.len()))
    };
    assert_eq!(due(7, Occasion::Streaming), None);
    assert_eq!(due(8, Occasion::Streaming), Some((Rule::Tiers, 8)));
    assert_eq!(due(3, Occasion::Busy), Some((Rule::Index, 3)));
    assert_eq!(due(1, QUIET), Some((Rule::Index, 1)));
    assert_eq!(due(1, Occasion::Closing { burst: 0, most_rows: 16_000 }), Some((Rule::Index, 1)));
    assert_eq!(due(1, CLOSING), None, "a process that wrote nothing leaves it to the next");
}

#[test]
fn segments_that_would_outgrow_a_limit_stay_apart() {
    for limits in [Limits { rows: 1000, ..UNLIMITED }, Limits { segment_rows: 1000, ..UNLIMITED }] {
        let merge = |live| next_merge(&sizes(live), limits, QUIET).map(|merge| merge.segments);
        assert_eq!(merge(&[900, 800, 150, 50]), Some(vec![1, 2, 3]));
        assert_eq!(merge(&[900, 800]), None);
    }
}

#[test]
fn a_close_and_a_commit_do_the_least_that_helps() {
    assert_eq!(due(&[100; 8], CLOSING), None);
    assert_eq!(due(&[100; 9], CLOSING), Some((Rule::Backlog, vec![5, 6, 7, 8])));
    assert_eq!(due(&[100; 31], COMMIT), None);
    assert_eq!(due(&[100; 32], COMMIT), Some((Rule::Backlog, vec![28, 29, 30, 31])));
    assert_eq!(
        due(&[100; 4], Occasion::Commit { merging: 28 }).map(|it| it.0),
        Some(Rule::Backlog)
    );
    assert_eq!(
        due(&[100; 3], Occasion::Commit { merging: 99 }),
        None,
        "it waits for no other merge"
    );
    let bounded = Occasion::Closing { burst: 800, most_rows: 350 };
    assert_eq!(due(&[100; 8], bounded).map(|(_, segments)| segments.len()), Some(3));
}

#[test]
fn a_segment_of_many_deleted_rows_is_rewritten_alone() {
    let purged = |deleted, limits, occasion| {
        let sizes = [size(900_000, 0), size(9000, deleted)];
        next_merge(&sizes, limits, occasion)
            .is_some_and(|it| (it.rule, it.segments) == (Rule::Purge, vec![1]))
    };
    assert!(!purged(1125, UNLIMITED, QUIET) && purged(1126, UNLIMITED, QUIET));
    assert!(!purged(9000, UNLIMITED, Occasion::Busy) && purged(9001, UNLIMITED, CLOSING));
    assert!(purged(9001, Limits { segment_rows: 1024, ..UNLIMITED }, CLOSING));
    assert!(!purged(9001, Limits { rows: 1024, ..UNLIMITED }, CLOSING));
}

/// What a trickle of writes beside ten million rows came to.
#[derive(Debug, Default)]
struct Trickle {
    /// For each rule, the rows that it rewrote for each new one.
    rewrites: [f64; 6],
    most_segments: usize,
}

/// Seals `seal` rows at a time until `total` have come in, and after each does the merges that are due
/// on `occasions`. As `updates`, the rows replace others, evenly from all segments.
fn trickle(seal: usize, total: usize, updates: bool, occasions: &[Occasion]) -> Trickle {
    let (mut segments, mut outcome) = (sizes(&[10_000_000]), Trickle::default());
    for _ in 0..total / seal {
        let live: usize = segments.iter().map(|size| size.live).sum();
        for size in segments.iter_mut().filter(|_| updates) {
            let replaced = (size.live * seal + live / 2) / live;
            (size.live, size.deleted) = (size.live - replaced, size.deleted + replaced);
        }
        segments.push(Size { awaits_index: seal >= 16_384, ..size(seal, 0) });
        for mut occasion in occasions.iter().copied() {
            while let Some(Merge { rule, segments: inputs, rows }) =
                next_merge(&segments, UNLIMITED, occasion)
            {
                let largest = segments[inputs[0]];
                let is_justified = match rule {
                    Rule::Burst => rows <= BURST_RATIO * seal,
                    Rule::Index => inputs.iter().all(|&at| segments[at].awaits_index),
                    Rule::Purge => rows < QUIET_LIVE_PER_DELETED * largest.deleted,
                    _ => largest.live <= LEVEL_RATIO * (rows - largest.live),
                };
                assert!(
                    is_justified,
                    "{rule:?} rewrites {rows} rows of {segments:?} after a seal of {seal}"
                );
                outcome.rewrites[rule as usize] += rows as f64 / total as f64;
                let kept = (0..segments.len()).filter(|at| !inputs.contains(at));
                segments = kept.map(|at| segments[at]).chain(sizes(&[rows])).collect();
                if let Occasion::Quiet { burst } | Occasion::Closing { burst, .. } = &mut occasion {
                    *burst = 0;
                }
            }
        }
        outcome.most_segments = outcome.most_segments.max(segments.len());
    }
    outcome
}

#[test]
fn no_trickle_beside_ten_million_rows_rewrites_more_than_thirty_for_each() {
    let mut used = [false; 6];
    // Each lasts until the large segment has been rewritten, most of them several times.
    for (seal, total) in
        [(16, 2_000_000), (256, 10_000_000), (1000, 30_000_000), (16_384, 30_000_000)]
    {
        let (quiet, closing) = (
            Occasion::Quiet { burst: seal },
            Occasion::Closing { burst: seal, most_rows: 16 * seal },
        );
        let habits: [(&[_], _); 6] = [
            (&[Occasion::Streaming], 20 + STREAM_SEGMENTS - TIER_SEGMENTS),
            (&[Occasion::Busy], 20),
            (&[COMMIT], MOST_SEGMENTS),
            (&[quiet], 9),
            (&[Occasion::Busy, quiet], 9),
            (&[closing], 18),
        ];
        for ((occasions, most_segments), updates) in
            habits.into_iter().flat_map(|it| [(it, false), (it, true)])
        {
            let outcome = trickle(seal, total, updates, occasions);
            let case = format!("seals of {seal}, {occasions:?}, updates {updates}: {outcome:?}");
            println!("{case}");
            assert!(outcome.rewrites.iter().sum::<f64>() <= 30.0, "{case}");
            assert!(outcome.most_segments <= most_segments, "{case}");
            used.iter_mut().zip(outcome.rewrites).for_each(|(used, rows)| *used |= rows > 0.0);
        }
    }
    assert_eq!(used, [true; 6], "every rule must have had its turn");
}
