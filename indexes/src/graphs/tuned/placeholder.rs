//! A graph that is not linked yet, for a segment that is swept until a merge links its rows.
//!
//! It is sound by every rule of the format, so that release 0.1 reads it too: its edges are a tree that
//! says nothing of the vectors, and a two-bit scan serves every effort.

use kithdb_formats::page::SectionSink;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::nodes::Nodes;
use super::residence::Residence;
use super::tune::Tuning;
use super::two_bit_scan::TwoBitScan;
use super::{Settings, choose, file};
use crate::graphs::adjacency::Adjacency;
use crate::{Build, Result};

pub(super) fn write(
    settings: Settings,
    build: &Build<'_>,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let (mut rng, rows) = (ChaCha8Rng::seed_from_u64(build.seed), build.points.shape().rows);
    let (codec, depth) = choose::choose(build, &mut rng)?;
    let residence = Residence::of(settings, build, codec.scale.stride());
    let nodes = Nodes::encode(codec, build, residence)?;
    let (mut tree, degree) = (Adjacency::empty(rows, settings.degree)?, settings.degree);
    tree.lists().for_each(|mut list| {
        let children = (list.node as usize * degree + 1..rows as usize).take(degree);
        list.set(&Vec::from_iter(children.map(|child| child as u32)));
    });
    let tuning = Tuning { depth: depth as u32, router_share: 1, scan_from: 1 };
    file::write(&nodes, &[tree], degree, tuning, None, sink)?;
    file::mark_hasty(sink)?;
    file::mark_placeholder(sink)?;
    TwoBitScan::write(build, &mut rng, sink)
}
