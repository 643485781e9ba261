//! From a position to its cell.

use crate::bank::Bank;

pub(super) struct Quantiser {
    /// An even number of orthonormal directions, the last of which may be zero instead.
    pub rotation: Bank,
    /// The centres of each half of the rotated coordinates, as many in one as in the other.
    pub halves: [Bank; 2],
    /// The share of the variance within the cells that lies outside those directions.
    pub lost: f32,
}

impl Quantiser {
    /// The number of rotated coordinates.
    pub fn width(&self) -> usize {
        self.rotation.len()
    }

    /// The number of centres in each half.
    pub fn centres(&self) -> usize {
        self.halves[0].len()
    }

    /// The cell whose centre is nearest to a rotated position.
    pub fn cell_of(&self, rotated: &[f32], squares: &mut Vec<f32>) -> usize {
        let parts = self.halves.iter().zip(rotated.chunks(self.width() / 2));
        parts.fold(0, |cell, (half, part)| cell * self.centres() + half.nearest(part, squares).0)
    }

    /// The rotated coordinates of a cell's centre.
    pub fn centre(&self, cell: usize) -> impl Iterator<Item = f32> {
        let [first, second] = &self.halves;
        first.vector(cell / self.centres()).chain(second.vector(cell % self.centres()))
    }

    /// Replaces `squares` with the squared distances from each half of `rotated` to its centres.
    pub fn measure(&self, rotated: &[f32], squares: &mut [Vec<f32>; 2]) {
        let parts = self.halves.iter().zip(rotated.chunks(self.width() / 2));
        parts.zip(squares).for_each(|((half, part), out)| half.squared_distances(part, out));
    }

    /// What a query costs here, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        self.rotation.cost() + 2 * self.halves[0].cost()
    }
}
