//! How the learned kinds read a segment: a sample to train on, and then every row to encode it.

use std::collections::HashSet;
use std::io;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::solve::Matrix;
use crate::kernels::Isa;
use crate::space::Space;
use crate::{Build, Result};

/// The rows that are encoded together.
pub(super) const BATCH: usize = 64;

/// What a method learns from.
pub(super) struct Sample {
    /// The positions of random rows. There is at least one.
    pub positions: Matrix,
    /// The length that 99 in 100 of them stay within.
    pub radius: f32,
    pub rng: ChaCha8Rng,
}

impl Sample {
    /// Draws up to `most` rows, none of them a probe, and fewer if they are very long.
    pub fn draw(build: &Build<'_>, space: &Space, most: usize) -> Result<Self> {
        const MOST_ELEMENTS: usize = 32 << 20;
        /// One row far beyond the radius would decide every mean and variance by itself.
        const OUTLYING: f32 = 4.0;
        let (dim, mut rng) = (space.dim(), ChaCha8Rng::seed_from_u64(build.seed));
        let most = most.min(MOST_ELEMENTS / dim);
        let probes: HashSet<u32> = build.probes.iter().map(|probe| probe.row).collect();
        let mut rows = space.sample(most + probes.len(), &mut rng);
        rows.retain(|row| !probes.contains(row));
        rows.truncate(most);

        let mut values = space.gather(build.points, &rows)?;
        let length = |position: &[f32]| Isa::best().dot(position, position).sqrt() as f32;
        let lengths: Vec<f32> = values.chunks(dim).map(length).collect();
        let within = (rows.len() - 1) * 99 / 100;
        let radius = *lengths.clone().select_nth_unstable_by(within, f32::total_cmp).1;
        for at in (0..rows.len()).rev().filter(|&at| lengths[at] > OUTLYING * radius) {
            let last = values.len() - dim;
            values.copy_within(last.., at * dim);
            values.truncate(last);
        }
        Ok(Self { positions: Matrix { values, columns: dim }, radius, rng })
    }
}

/// Hands `encode` each batch of `rows` with their positions, in parallel, and `emit` the results,
/// in order.
pub(super) fn encode_rows<Workspace: Default, T: Send>(
    build: &Build<'_>,
    space: &Space,
    rows: &[u32],
    encode: impl Fn(&[u32], &[f32], &mut Workspace) -> T + Sync,
    mut emit: impl FnMut(T) -> io::Result<()>,
) -> Result<()> {
    const BATCHES_AT_ONCE: usize = 256;
    for rows in rows.chunks(BATCHES_AT_ONCE * BATCH) {
        let encoded = rows.par_chunks(BATCH).map_init(Workspace::default, |work, rows| {
            build.progress.advance(rows.len())?;
            Ok(encode(rows, &space.gather(build.points, rows)?, work))
        });
        encoded.collect::<Result<Vec<T>>>()?.into_iter().try_for_each(&mut emit)?;
    }
    Ok(())
}

/// The rows that a [`PointCheck`](crate::PointCheck) is given, in batches: the first row of each,
/// and its positions end to end.
pub(super) fn batches(
    space: &Space,
    first: u32,
    points: &[f32],
) -> impl Iterator<Item = (usize, Vec<f32>)> {
    let place = |points: &[f32]| {
        let (mut positions, mut position) = (Vec::new(), Vec::new());
        for point in points.chunks(space.shape.dim) {
            point.clone_into(&mut position);
            space.place_row(&mut position);
            positions.extend_from_slice(&position);
        }
        positions
    };
    (first as usize..).step_by(BATCH).zip(points.chunks(BATCH * space.shape.dim).map(place))
}

#[cfg(test)]
mod tests {
    use kithdb_formats::MetricKind;

    use super::*;
    use crate::Progress;
    use crate::testing::{Segment, embedded};

    #[test]
    fn a_sample_has_every_row_but_the_probes_and_the_outliers() {
        let mut vectors = embedded(500, 4, MetricKind::L2).0;
        vectors.rows[7][0] = 1e9;
        let (segment, progress) = (Segment::new(vectors), Progress::new());
        let (build, space) = (segment.input(&progress), segment.space());
        let sample = Sample::draw(&build, &space, 1000).unwrap();
        for row in 0..500 {
            let position = space.gather(build.points, &[row]).unwrap();
            let is_left_out = row == 7 || build.probes.iter().any(|probe| probe.row == row);
            let copies = sample.positions.rows().filter(|drawn| *drawn == position).count();
            assert_eq!(copies, usize::from(!is_left_out), "row {row}");
        }
    }
}
