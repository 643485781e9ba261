//! What the binary trees share: every row has a value, and a threshold divides them.

use bytemuck::{Pod, Zeroable, cast};

use super::forest::Node;
use super::rounded::Table;
use super::scheme::{FREE_DEPTH, Fork, Group, Split};

/// The rule of both children. The first has values up to `at`, and the second from `at` on.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cut {
    /// In a kd-tree, the coordinate that is the value. Otherwise zero.
    pub axis: u32,
    pub at: f32,
}

impl Cut {
    #[inline]
    pub fn of(children: &[Node]) -> Self {
        cast(children[0].rule)
    }

    pub fn admits(self, value: f32, child: usize) -> bool {
        if child == 0 { value <= self.at } else { value >= self.at }
    }
}

/// Where a point lies with respect to a cut.
pub(super) struct Sides {
    /// The child on the point's own side, and the other.
    pub near: u32,
    pub far: u32,
    /// How far the point's value is from the threshold.
    pub gap: f32,
}

impl Sides {
    #[inline]
    pub fn of(fork: &Fork<'_>, value: f32) -> Self {
        let margin = value - Cut::of(fork.children).at;
        let side = u32::from(margin >= 0.0);
        Self { near: fork.first + side, far: fork.first + (1 - side), gap: margin.abs() }
    }
}

/// Divides the rows of `group`, which have these `values`, at the threshold `wanted`.
///
/// If there is none, or it leaves a side empty, or the tree is already deep, they are halved at the
/// median instead. Ties then go to both sides, so even equal rows make a shallow tree.
pub(super) fn divide(group: &Group<'_>, values: &[f32], axis: u32, wanted: Option<f32>) -> Split {
    let trained = &values[..group.trained.len()];
    let below = |at: f32| trained.iter().filter(|&&value| value < at).count();
    let is_usable = |&at: &f32| group.depth < FREE_DEPTH && (1..trained.len()).contains(&below(at));
    let (at, mut ties_below) = wanted.filter(is_usable).map(|at| (at, 0)).unwrap_or_else(|| {
        let half = trained.len() / 2;
        let median = *trained.to_vec().select_nth_unstable_by(half, f32::total_cmp).1;
        (median, half - below(median))
    });
    let side = |&value: &f32| {
        let ties = ties_below > 0 && value == at;
        ties_below -= usize::from(ties);
        u8::from(value >= at && !ties)
    };
    Split {
        sides: values.iter().map(side).collect(),
        rules: vec![cast(Cut { axis, at }); 2],
        vectors: Table::default(),
        work: 0,
    }
}
