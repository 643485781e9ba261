//! From positions to binary codes.

use bytemuck::{Pod, Zeroable};

use super::features::Kernel;
use crate::bank::Bank;

/// Where the projections on a plane's normal are cut into bits.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cut {
    /// The first bit is set above this.
    pub middle: f32,
    /// With two layers, the second bit is set beyond the one of these that is on the same side.
    pub upper: f32,
    pub lower: f32,
}

impl Cut {
    /// A cut for one layer.
    pub fn at(middle: f32) -> Self {
        Self { middle, ..Self::default() }
    }
}

pub(super) struct Encoder {
    pub pivots: Bank,
    pub kernel: Kernel,
    /// The normals, with an element for each pivot.
    pub planes: Bank,
    pub cuts: Vec<Cut>,
    /// The bits that each plane gives: 1 or 2.
    pub layers: usize,
}

/// The memory that encoding reuses.
#[derive(Default)]
pub(super) struct Workspace {
    features: Vec<f32>,
    ranks: Vec<u64>,
    projections: Vec<f32>,
    codes: Vec<u8>,
}

impl Encoder {
    pub fn bits(&self) -> usize {
        self.planes.len() * self.layers
    }

    /// The bytes of one code.
    pub fn bytes(&self) -> usize {
        self.bits().div_ceil(8)
    }

    /// The codes of `positions`. Both lie end to end.
    pub fn encode<'w>(&self, positions: &[f32], work: &'w mut Workspace) -> &'w [u8] {
        let Workspace { features, ranks, projections, codes } = work;
        self.pivots.squared_distances_of_each(positions, features);
        features.chunks_mut(self.pivots.len()).for_each(|row| self.kernel.apply(row, ranks));
        self.planes.products_of_each(features, projections);

        let planes_per_byte = 8 / self.layers;
        codes.clear();
        for projections in projections.chunks(self.planes.len()) {
            let bytes = projections.chunks(planes_per_byte).zip(self.cuts.chunks(planes_per_byte));
            codes.extend(bytes.map(|(projections, cuts)| self.byte(projections, cuts)));
        }
        codes
    }

    fn byte(&self, projections: &[f32], cuts: &[Cut]) -> u8 {
        projections.iter().zip(cuts).rev().fold(0, |byte, (&y, cut)| {
            let first = y > cut.middle;
            let second =
                (self.layers == 2) & ((first & (y > cut.upper)) | (!first & (y < cut.lower)));
            byte << self.layers | u8::from(second) << 1 | u8::from(first)
        })
    }

    /// What it costs to encode, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        self.pivots.cost() + self.planes.cost() + (self.pivots.len() + self.bits()) as u64
    }
}
