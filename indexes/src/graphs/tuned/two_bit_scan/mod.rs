//! A scan of two-bit codes, for data on which a walk would visit much of the graph anyway.
//!
//! Hubs, or many dimensions with no structure, leave a graph little to go by. Reading a sixteenth of
//! the vectors' bytes in order is then quicker than fetching a tenth of the rows at random.
//!
//! A [sweep](crate::codes::Sweep) does that better. So only a segment that cannot be swept gets
//! these codes: one of few dimensions, or one that release 0.1 wrote.

mod search;

use bytemuck::{Pod, Zeroable, cast_slice};
use kithdb_formats::FormatError;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use rand::Rng;
use rayon::prelude::*;

use crate::kernels::{GROUP, Isa, TwoBitLine};
use crate::space::Space;
use crate::{Build, Result, Shape};

const SPREADS: SectionId = SectionId::new(b"SPRD", 1);
const CODES: SectionId = SectionId::new(b"CRMB", 1);
const FACTORS: SectionId = SectionId::new(b"FACT", 1);

/// The levels 0 to 3 stand for themselves less this.
const MIDDLE: f32 = 1.5;

/// What goes with the codes of a group's rows.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Factors {
    /// Stretches a row's code so that its product with the row itself is right.
    gains: [f32; GROUP],
    /// The squared length of each position.
    squares: [f32; GROUP],
}

struct Encoder {
    space: Space,
    /// The root mean square of each coordinate. Dividing by it gives all coordinates one scale.
    spreads: Vec<f32>,
}

pub(super) struct TwoBitScan {
    encoder: Encoder,
    codes: Array<TwoBitLine>,
    factors: Array<Factors>,
}

impl Encoder {
    fn steps(&self) -> usize {
        self.spreads.len().div_ceil(8)
    }

    /// Replaces `bytes` with the codes of `position`, and returns its gain and square.
    fn encode(&self, position: &[f32], bytes: &mut Vec<u8>) -> (f32, f32) {
        let (isa, flat) = (Isa::best(), &position[..self.spreads.len()]);
        let scaled = || flat.iter().zip(&self.spreads).map(|(x, spread)| x / spread);
        // For normal values, the best step of four even levels is one standard deviation.
        let step =
            (scaled().map(|x| f64::from(x).powi(2)).sum::<f64>() / flat.len() as f64).sqrt() as f32;
        bytes.clear();
        bytes.resize(2 * self.steps(), 0);
        let mut product = 0.0;
        for (at, x) in scaled().enumerate() {
            let code = u8::from(x >= -step) + u8::from(x >= 0.0) + u8::from(x >= step);
            bytes[at / 4] |= code << (at % 4 * 2);
            product +=
                f64::from(flat[at]) * f64::from(self.spreads[at] * (f32::from(code) - MIDDLE));
        }
        let gain = if product > 0.0 { isa.dot(flat, flat) / product } else { 0.0 };
        (gain as f32, isa.dot(position, position) as f32)
    }
}

impl TwoBitScan {
    /// What one scan costs, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(shape: Shape) -> u64 {
        u64::from(shape.rows) * (shape.dim.div_ceil(16) as u64 + 3) / 11
    }

    pub fn write(build: &Build<'_>, rng: &mut impl Rng, sink: &mut dyn SectionSink) -> Result<()> {
        const GROUPS_AT_ONCE: usize = 256;
        let space = Space::fit(build)?;
        let Shape { rows, dim, .. } = space.shape;
        let sample = space.gather(build.points, &space.sample(512, rng))?;
        let spread = |at: usize| {
            let values = sample[at..].iter().step_by(space.dim());
            let count = values.len() as f64;
            ((values.map(|&x| f64::from(x).powi(2)).sum::<f64>() / count).sqrt() as f32).max(1e-6)
        };
        let encoder = Encoder { spreads: (0..dim).map(spread).collect(), space };
        encoder.space.write(sink)?;
        sink.section(SPREADS, cast_slice(&encoder.spreads))?;

        build.progress.begin("Encoding for the two-bit scan", rows as usize)?;
        sink.begin(CODES)?;
        let mut factors = vec![Factors::zeroed(); (rows as usize).div_ceil(GROUP)];
        for (first, factors) in
            (0..).step_by(GROUPS_AT_ONCE).zip(factors.chunks_mut(GROUPS_AT_ONCE))
        {
            let mut codes = vec![TwoBitLine::zeroed(); factors.len() * encoder.steps()];
            let groups = codes.par_chunks_mut(encoder.steps()).zip(factors).enumerate();
            groups.try_for_each(|(group, (codes, factors))| -> Result<()> {
                let (mut position, mut bytes) = (Vec::new(), Vec::new());
                for (lane, row) in (0..GROUP).zip(((first + group) * GROUP) as u32..rows) {
                    encoder.space.read(build.points, row, &mut position)?;
                    (factors.gains[lane], factors.squares[lane]) =
                        encoder.encode(&position, &mut bytes);
                    let slots = codes.as_flattened_mut().iter_mut();
                    slots.zip(&bytes).for_each(|(slot, &byte)| slot[lane] = byte);
                }
                Ok(build.progress.advance(GROUP)?)
            })?;
            sink.append(cast_slice(&codes))?;
        }
        Ok(sink.section(FACTORS, cast_slice(&factors))?)
    }

    pub fn open(file: &PageFile, shape: Shape) -> Result<Self, FormatError> {
        let spreads = file.array::<f32>(SPREADS, shape.dim)?.all()?.to_vec();
        if !spreads.iter().all(|spread| (1e-6..=1e6).contains(spread)) {
            return Err(file.corrupt(SPREADS, "a spread is out of range"));
        }
        let encoder = Encoder { space: Space::open(file, shape)?, spreads };
        let groups = (shape.rows as usize).div_ceil(GROUP);
        let codes = file.array(CODES, groups * encoder.steps())?;
        Ok(Self { encoder, codes, factors: file.array(FACTORS, groups)? })
    }

    /// Verifies the codes of the rows from `first` on against their `points`.
    pub fn check(&self, first: u32, points: &[f32]) -> Result<(), FormatError> {
        let (encoder, mut position, mut bytes) = (&self.encoder, Vec::new(), Vec::new());
        for (row, point) in (first as usize..).zip(points.chunks(encoder.spreads.len())) {
            point.clone_into(&mut position);
            encoder.space.place_row(&mut position);
            let (group, lane, expected) =
                (row / GROUP, row % GROUP, encoder.encode(&position, &mut bytes));
            let stored = self.codes.row(group, encoder.steps())?.as_flattened();
            let stored = stored.iter().map(|slot| &slot[lane]);
            let factors = &self.factors.row(group, 1)?[0];
            if !stored.eq(&bytes) || (factors.gains[lane], factors.squares[lane]) != expected {
                let problem = format!("the code of row {row} does not match its vector");
                return Err(self.codes.corrupt(group * encoder.steps(), problem));
            }
        }
        Ok(())
    }
}
