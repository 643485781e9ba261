//! Methods that list each row in several buckets, chosen to suit the data. They count collisions and keep a
//! shortlist as [`lsh`](crate::lsh) does.

mod napp;
mod postings;
mod sh;
#[cfg(test)]
mod tests;

use kithdb_formats::RowSet;
use rand::Rng;

use crate::Build;
use crate::space::Space;
use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[napp::KIND, sh::KIND];

/// `most` random rows to train on, or all rows but the probes if those are fewer.
fn training_rows(build: &Build<'_>, space: &Space, most: usize, rng: &mut impl Rng) -> Vec<u32> {
    let probes: RowSet = build.probes.iter().map(|probe| probe.row).collect();
    let mut rows = space.sample(most + build.probes.len(), rng);
    if probes.len() < space.shape.rows {
        rows.retain(|&row| !probes.contains(row));
    }
    rows.truncate(most);
    rows
}
