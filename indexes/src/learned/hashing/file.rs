//! The sections of an `agh`, `sgh` or `nsh` index, and their invariants.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use kithdb_formats::Result;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};

use super::encoder::{Cut, Encoder, Workspace};
use super::features::Kernel;
use super::{MAX_BITS, MAX_PIVOTS};
use crate::bank::Bank;
use crate::kernels::LINE;
use crate::learned::rows::{BATCH, batches, encode_rows};
use crate::space::Space;
use crate::{Build, Shape};

const HEAD: SectionId = SectionId::new(b"HASH", 1);
const PIVOTS: SectionId = SectionId::new(b"PIVT", 1);
const PLANES: SectionId = SectionId::new(b"PLAN", 1);
const CUTS: SectionId = SectionId::new(b"CUTS", 1);
const CODES: SectionId = SectionId::new(b"HAMM", 1);

const _: () = assert!(BATCH == LINE, "each batch of rows is written as one block");

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    pivots: u32,
    nearest: u32,
    planes: u32,
    layers: u32,
    sharpness: f32,
}

pub(super) fn write(
    build: &Build<'_>,
    space: &Space,
    encoder: &Encoder,
    sink: &mut dyn SectionSink,
) -> crate::Result<()> {
    let Encoder { pivots, kernel, planes, cuts, layers } = encoder;
    let head = Head {
        pivots: pivots.len() as u32,
        nearest: kernel.nearest as u32,
        planes: planes.len() as u32,
        layers: *layers as u32,
        sharpness: kernel.sharpness,
    };
    sink.section(HEAD, bytes_of(&head))?;
    space.write(sink)?;
    pivots.write(PIVOTS, sink)?;
    planes.write(PLANES, sink)?;
    sink.section(CUTS, cast_slice(cuts))?;

    let rows = Vec::from_iter(0..space.shape.rows);
    build.progress.begin("Hashing", rows.len())?;
    sink.begin(CODES)?;
    encode_rows(
        build,
        space,
        &rows,
        |_, positions, work| block_of(encoder.encode(positions, work), encoder.bytes()),
        |block| sink.append(block.as_flattened()),
    )
}

/// Interleaves up to 64 codes of `bytes` bytes, as the Hamming scan reads them.
pub(super) fn block_of(codes: &[u8], bytes: usize) -> Vec<[u8; LINE]> {
    let mut block = vec![[0; LINE]; bytes];
    for (lane, code) in codes.chunks(bytes).enumerate() {
        block.iter_mut().zip(code).for_each(|(line, &byte)| line[lane] = byte);
    }
    block
}

/// The stored codes of a segment, read in place.
pub(super) struct Hashes {
    pub space: Space,
    pub encoder: Encoder,
    pub blocks: Array<[u8; LINE]>,
}

impl Hashes {
    pub fn open(file: &PageFile, shape: Shape) -> Result<Self> {
        let head: Head = file.value(HEAD)?;
        let [pivots, nearest, planes, layers] =
            [head.pivots, head.nearest, head.planes, head.layers].map(|count| count as usize);
        let plausible = (1..=MAX_PIVOTS).contains(&pivots)
            && nearest <= pivots
            && matches!(layers, 1 | 2)
            && (1..=MAX_BITS / layers).contains(&planes)
            && head.sharpness > 0.0
            && head.sharpness.is_finite();
        if !plausible {
            return Err(file.corrupt(HEAD, "a count or the sharpness is out of range"));
        }
        let cuts = file.array::<Cut>(CUTS, planes)?.all()?.to_vec();
        if !cast_slice::<_, f32>(&cuts).iter().all(|cut| cut.is_finite()) {
            return Err(file.corrupt(CUTS, "a cut is not finite"));
        }
        let space = Space::open(file, shape)?;
        let encoder = Encoder {
            pivots: Bank::open(file, PIVOTS, pivots, space.dim())?,
            kernel: Kernel { sharpness: head.sharpness, nearest },
            planes: Bank::open(file, PLANES, planes, pivots)?,
            cuts,
            layers,
        };
        let blocks = file.array(CODES, (shape.rows as usize).div_ceil(LINE) * encoder.bytes())?;
        Ok(Self { space, encoder, blocks })
    }

    /// Verifies that the last block has only zeros beyond the last row.
    pub fn check_padding(&self) -> Result<()> {
        let (rows, bytes) = (self.space.shape.rows as usize, self.encoder.bytes());
        let last = self.blocks.slice(rows / LINE * bytes..self.blocks.len())?;
        if last.iter().flat_map(|line| &line[rows % LINE..]).any(|&byte| byte != 0) {
            return Err(self.blocks.corrupt(rows / LINE * bytes, "a code belongs to no row"));
        }
        Ok(())
    }

    /// Verifies that the rows from `first` on have the codes that their `points` give.
    pub fn check_codes(&self, first: u32, points: &[f32]) -> Result<()> {
        let (bytes, mut work) = (self.encoder.bytes(), Workspace::default());
        for (first, positions) in batches(&self.space, first, points) {
            let codes = self.encoder.encode(&positions, &mut work);
            for (row, code) in (first..).zip(codes.chunks(bytes)) {
                let block = self.blocks.row(row / LINE, bytes)?;
                if !block.iter().map(|line| &line[row % LINE]).eq(code) {
                    let problem = format!("the code of row {row} does not match its vector");
                    return Err(self.blocks.corrupt(row / LINE * bytes, problem));
                }
            }
        }
        Ok(())
    }
}
