//! What sealing and merging take on the disk, before they can give anything back.

use kithdb_recovery::Directory;

use super::policy::Occasion;
use super::{Upkeep, next_merge};
use crate::state::{Part, SegmentView, State, Tail};
use crate::{Error, Options, Result, Schema};

/// The bytes that are free, unless the file system does not tell. The work is then simply tried.
pub(super) fn free(directory: &Directory) -> Option<u64> {
    directory.space().ok().flatten().map(|space| space.available)
}

/// Fails unless `bytes` more can be written in `directory`.
pub(crate) fn ensure_space(directory: &Directory, bytes: u64) -> Result<()> {
    ensure(directory, bytes, directory.space()?.map(|space| space.available))
}

/// What upkeep that writes `bytes` must leave to the commits that come in meanwhile. Fails if both
/// do not fit into `free`.
pub(super) fn reserve(directory: &Directory, bytes: u64, free: Option<u64>) -> Result<u64> {
    let reserve = (bytes / 3).clamp(1 << 20, 256 << 20);
    ensure(directory, bytes + reserve, free).map(|()| reserve)
}

fn ensure(directory: &Directory, bytes: u64, free: Option<u64>) -> Result<()> {
    match free.map_or(0, |free| bytes.saturating_sub(free)) {
        0 => Ok(()),
        missing => Err(Error::OutOfSpace {
            path: directory.path().to_owned(),
            missing_bytes: Some(missing),
        }),
    }
}

pub(super) fn seal_bytes(state: &State, tails: &[Tail]) -> u64 {
    let per_row = derived_bytes(state.schema);
    tails.iter().map(|tail| (tail.log_bytes + tail.live() * per_row) as u64).sum()
}

/// Fails unless a segment of so many `rows` fits, with the reserve. Their metadata is not counted.
pub(in crate::write) fn ensure_space_for_rows(
    directory: &Directory,
    schema: Schema,
    rows: usize,
) -> Result<()> {
    let bytes = rows * (schema.vector_bytes() + derived_bytes(schema));
    reserve(directory, bytes as u64, free(directory)).map(drop)
}

/// What a row takes beside its record, at most: codes for its bytes, and edges.
fn derived_bytes(schema: Schema) -> usize {
    300 + 2 * schema.dim
}

pub(super) fn merge_bytes(views: &[&SegmentView]) -> u64 {
    let live_share = |view: &SegmentView| view.live() as f64 / f64::from(view.rows());
    views.iter().map(|view| (view.segment.entry.bytes() as f64 * live_share(view)) as u64).sum()
}

pub(in crate::write) fn compaction_bytes(state: &State) -> u64 {
    // A tail is written twice: it is sealed first.
    merge_bytes(&Vec::from_iter(&state.segments)) + 2 * seal_bytes(state, &state.tails)
}

/// The state of upkeep as far as the files and the disk show it, and no writer has to be asked.
pub(crate) fn status_of_reader(state: &State, directory: &Directory, options: &Options) -> Upkeep {
    let views = Vec::from_iter(&state.segments);
    let merge = next_merge(state, &views, Occasion::Quiet { burst: 0 }, usize::MAX, options.memory);
    // Nobody has ended the last log.
    let is_full = super::is_full(state.active_tail(), options);
    let tails = if is_full { &state.tails } else { state.frozen_tails() };
    let due = [
        ("a seal", (!tails.is_empty()).then(|| seal_bytes(state, tails))),
        ("a merge", merge.map(|(_, views)| merge_bytes(&views))),
    ];
    let shortage = due.into_iter().find_map(|(work, bytes)| {
        match reserve(directory, bytes?, free(directory)) {
            Err(error @ Error::OutOfSpace { missing_bytes, .. }) => {
                Some((format!("{work} is waiting: {error}"), missing_bytes?))
            }
            _ => None,
        }
    });
    let (problem, missing_bytes) = shortage.unzip();
    Upkeep { problem, missing_bytes, ..Upkeep::default() }
}
