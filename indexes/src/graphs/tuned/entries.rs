//! Finding the nodes that a walk sets out from, by counting signs as a sweep does.
//!
//! The router leads to one place. But a question's neighbours lie in several, and among separate
//! clusters no edge points to the right one. A look at thousands of nodes finds all those places,
//! and costs less than the way down the router.

use std::io;
use std::ops::Range;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use kithdb_formats::{Result, memory, set_bits};

use super::codec::Codec;
use crate::Shape;
use crate::kernels::{Bits, Isa, Line, Op, Tally, transpose};

const PLANES: SectionId = SectionId::new(b"ENTR", 1);

/// With fewer coordinates, too few of a query's are far from zero.
const FEWEST_PLANES: usize = 96;
const MOST_PLANES: usize = 512;
/// In a smaller graph, a walk soon has been everywhere.
const FEWEST_NODES: u32 = 4096;
const MOST_BLOCKS: usize = 512;
/// The planes that are counted on each side of zero. A third more gained nothing.
const PICKS: usize = 24;

/// The signs of a sample of the nodes, in planes. Any first part of the sample is evenly spread.
pub(super) struct Entries {
    sample: Sample,
    bits: Array<Bits>,
}

#[derive(Clone, Copy)]
struct Sample {
    nodes: u64,
    /// Entry i is node i * stride, modulo their number.
    stride: u64,
    planes: usize,
    blocks: usize,
}

/// The memory that finding entries reuses.
#[derive(Default)]
pub(super) struct EntryScratch {
    tallies: Vec<Tally>,
    chosen: Vec<Bits>,
    /// The entries that were found last.
    pub nodes: Vec<u32>,
}

impl Sample {
    fn of(shape: Shape, codec: &Codec) -> Self {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9;
        let nodes = u64::from(shape.rows);
        let divisor = |mut a: u64, mut b: u64| {
            while b != 0 {
                (a, b) = (b, a % b);
            }
            a
        };
        let stride = ((nodes * GOLDEN_RATIO) >> 32..).find(|&stride| divisor(stride, nodes) == 1);
        Self {
            nodes,
            stride: stride.expect("one more than the nodes would do"),
            planes: (codec.scale.dims as usize).min(MOST_PLANES),
            blocks: (shape.rows as usize / 2 / Bits::ROWS).min(MOST_BLOCKS),
        }
    }

    #[inline(always)]
    fn node(&self, entry: usize) -> u32 {
        (entry as u64 * self.stride % self.nodes) as u32
    }

    /// The planes of the nodes that have these `codes`.
    fn planes(&self, codec: &Codec, codes: &[u8]) -> Vec<Bits> {
        let (stride, zero) = (codec.scale.stride(), codec.scale.zero());
        let (mut planes, mut values) =
            (vec![Bits::zeroed(); self.planes * self.blocks], Vec::new());
        for word in 0..4 * self.blocks {
            let mut squares = [[0; 64]; MOST_PLANES / 64];
            for at in 0..64 {
                codec.row_as_query(
                    &codes[self.node(64 * word + at) as usize * stride..][..stride],
                    &mut values,
                );
                for (square, Line(values)) in squares.iter_mut().zip(&values) {
                    square[at] = values
                        .iter()
                        .rev()
                        .fold(0, |bits, &it| bits << 1 | u64::from(f32::from(it) > zero));
                }
            }
            squares.iter_mut().take(self.planes.div_ceil(64)).for_each(transpose);
            for (plane, &bits) in planes.chunks_mut(self.blocks).zip(squares.as_flattened()) {
                cast_slice_mut(plane)[word] = bits;
            }
        }
        planes
    }
}

impl Entries {
    /// Those of the nodes that have these `codes`, if they are of a kind that can have any.
    pub fn of(shape: Shape, codec: &Codec, codes: &[u8]) -> crate::Result<Option<Self>> {
        if !suit(shape, codec) {
            return Ok(None);
        }
        let sample = Sample::of(shape, codec);
        memory::claim(3 * sample.planes * sample.blocks * size_of::<Bits>())?;
        let file = PageFile::in_memory(|sink| {
            sink.section(PLANES, cast_slice(&sample.planes(codec, codes)))
        })?;
        Ok(Self::open(&file, shape, codec)?)
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(PLANES, cast_slice(self.bits.all().map_err(io::Error::other)?))
    }

    pub fn open(file: &PageFile, shape: Shape, codec: &Codec) -> Result<Option<Self>> {
        if !file.has(PLANES) {
            return Ok(None);
        }
        if !suit(shape, codec) {
            return Err(file.corrupt(PLANES, "a graph of this shape has no entries"));
        }
        let sample = Sample::of(shape, codec);
        Ok(Some(Self { sample, bits: file.array(PLANES, sample.planes * sample.blocks)? }))
    }

    /// Verifies the planes against the `codes` of all nodes.
    pub fn check(&self, codec: &Codec, codes: &[u8]) -> Result<()> {
        let expected = self.sample.planes(codec, codes);
        match self
            .bits
            .all()?
            .iter()
            .zip(expected)
            .position(|(stored, expected)| *stored != expected)
        {
            Some(at) => Err(self.bits.corrupt(at, "the signs of an entry do not match its code")),
            None => Ok(()),
        }
    }

    /// What they take for each node, rounded up.
    pub fn bytes_per_node(&self) -> usize {
        size_of_val(self.bits.unverified()).div_ceil(self.sample.nodes as usize)
    }

    /// The blocks that are worth a look if the beam has this `width`. That takes about a fifth of
    /// the time of the walk.
    pub fn blocks_for(&self, width: usize) -> usize {
        width.saturating_mul(2).clamp(1, self.sample.blocks)
    }

    /// Leaves in `scratch.nodes` those of some `blocks` that agree most with the code `query`, and
    /// returns what that cost.
    pub fn find(
        &self,
        (op, query): (Op, &[Line]),
        blocks: Range<usize>,
        scratch: &mut EntryScratch,
    ) -> Result<u64> {
        let (EntryScratch { tallies, chosen, nodes }, isa) = (scratch, Isa::best());
        let [high, low] = extremes(&cast_slice(query)[..self.sample.planes], op);
        tallies.resize(tallies.len().max(blocks.len()), Tally::default());
        let tallies = &mut tallies[..blocks.len()];
        for (group, (high, low)) in high.chunks(8).zip(low.chunks(8)).enumerate() {
            let mut planes = [[&[][..]; 8]; 2];
            for (bits, &plane) in planes.as_flattened_mut().iter_mut().zip(high.iter().chain(low)) {
                let first = usize::from(plane) * self.sample.blocks;
                *bits = self.bits.slice(first + blocks.start..first + blocks.end)?;
            }
            isa.tally(tallies, planes, group == 0);
        }
        isa.vectorize(
            #[inline(always)]
            || {
                // The best counts of a third of the blocks give a few nodes for each four blocks.
                let mut counts = [0; 2 * PICKS + 1];
                // Plain loops, as `extend` would not be inlined, and so not get the wide registers.
                for tally in &*tallies {
                    counts[usize::from(tally.highest(Bits::ALL))] += 1;
                }
                let (mut least, mut reached, wanted) = (counts.len(), 0, blocks.len() / 3 + 3);
                while least > 0 && reached < wanted.min(blocks.len()) {
                    least -= 1;
                    reached += counts[least];
                }
                chosen.resize(tallies.len(), Bits::default());
                for (chosen, tally) in chosen.iter_mut().zip(&*tallies) {
                    *chosen = tally.at_least(least as u8);
                }
                nodes.clear();
                for (word, &bits) in (4 * blocks.start..).zip(cast_slice::<_, u64>(chosen)) {
                    // Ties can be many.
                    if bits != 0 && nodes.len() < 4 * wanted {
                        nodes.extend(
                            set_bits(bits).map(|bit| self.sample.node(64 * word + bit as usize)),
                        );
                    }
                }
            },
        );
        Ok(500 + 60 * blocks.len() as u64)
    }
}

fn suit(shape: Shape, codec: &Codec) -> bool {
    shape.rows >= FEWEST_NODES
        && codec.scale.dims as usize >= FEWEST_PLANES
        && codec.wide.is_empty()
        && !codec.scale.is_of_bits()
}

/// The coordinates that a near node most surely has above the centre, and those that it has below.
fn extremes(query: &[u8], op: Op) -> [[u16; PICKS]; 2] {
    let bucket = |value: u8| match op {
        Op::SquaredL2 => usize::from(value & 127) / 2,
        // Such a query is signed, and negated.
        Op::Dot => usize::from(value ^ 127) / 4,
    };
    let (mut starts, mut total, mut ranked) = ([0u16; 64], 0, [0u16; MOST_PLANES]);
    query.iter().for_each(|&value| starts[bucket(value)] += 1);
    for start in &mut starts {
        (*start, total) = (total, total + *start);
    }
    for (plane, &value) in (0..).zip(query) {
        ranked[usize::from(starts[bucket(value)]) % MOST_PLANES] = plane;
        starts[bucket(value)] += 1;
    }
    [std::array::from_fn(|at| ranked[query.len() - 1 - at]), std::array::from_fn(|at| ranked[at])]
}
