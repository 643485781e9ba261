//! Learning to hash: `agh`, `sgh` and `nsh`.
//!
//! Each turns a position into features, one for each of some pivots ([`features`]), and takes a bit
//! from the side of a plane that the features lie on ([`encoder`]). They differ in how they learn
//! the pivots and the planes. The stored codes ([`file`]) and the search ([`search`]) are the same.

pub(super) mod agh;
mod encoder;
mod features;
mod file;
pub(super) mod nsh;
mod search;
pub(super) mod sgh;

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::encoder::Encoder;
use self::file::Hashes;
use super::rows::Sample;
use crate::space::Space;
use crate::spec::{Parameter, Values};
use crate::{Build, Cancelled, Index, IndexSpec, Method, Progress, Result, Shape};

const MAX_BITS: usize = 512;
const MAX_PIVOTS: usize = 2048;

const BITS: Parameter = Parameter {
    name: "bits",
    about: "The length of a row's code",
    default: "64; 128 from 4,096 rows; 256 from 16,384",
    values: Values::Whole(8..=MAX_BITS as u32),
};

/// What sets one hashing method apart.
trait Learner: Send + Sync {
    /// Learns to encode a segment of `shape` in `bits` bits.
    fn learn(
        &self,
        sample: Sample,
        shape: Shape,
        bits: usize,
        progress: &Progress,
    ) -> Result<Encoder, Cancelled>;
}

struct Hashing {
    bits: Option<usize>,
    learner: Box<dyn Learner>,
}

fn method(spec: &IndexSpec, learner: impl Learner + 'static) -> Box<dyn Method> {
    Box::new(Hashing { bits: spec.whole(BITS.name), learner: Box::new(learner) })
}

impl Method for Hashing {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        const SAMPLE_ROWS: usize = 16_384;
        let (space, progress) = (Space::fit(build)?, build.progress);
        let bits = self.bits.unwrap_or(match space.shape.rows {
            ..4096 => 64,
            4096..16_384 => 128,
            _ => 256,
        });
        progress.begin("Choosing pivots", 0)?;
        let sample = Sample::draw(build, &space, SAMPLE_ROWS)?;
        let encoder = self.learner.learn(sample, space.shape, bits, progress)?;
        file::write(build, &space, &encoder, sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        // The sample, and its features: one for each of up to 1,024 pivots, twice over.
        let features = (shape.rows as usize).min(16_384) * (8 << 10);
        shape.per_row(8) + 3 * shape.sample(16_384) + features + (32 << 20)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(Hashes::open(file, shape)?))
    }
}

#[cfg(test)]
fn sample_for_tests(rows: usize) -> Sample {
    use crate::testing::{Segment, embedded};
    let segment = Segment::new(embedded(rows, 16, kithdb_formats::MetricKind::L2).0);
    Sample::draw(&segment.input(&Progress::new()), &segment.space(), rows).unwrap()
}
