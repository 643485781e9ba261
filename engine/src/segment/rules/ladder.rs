//! The efforts that a search goes through, and how it moves up them.

/// Each rung of a resumed search has this much more effort: three double it. Finer rungs would
/// stop nearer to the need, and spend the gain on looking.
const STEP: f32 = 1.26;
/// What one such step adds to the log odds of a hit, as measured on embeddings and on images.
const GAIN: f32 = 0.5;
/// The most rungs to take at once. The signs may well change on the way.
const LONGEST_JUMP: usize = 3;

/// How a search gets from one effort to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ladder {
    /// It goes on from where it stopped.
    Resume,
    /// It starts again, so its rungs are twice as far apart.
    Restart,
}

/// What a search has cost, and what the alternative would.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    /// Of the search at its present effort.
    pub search: f32,
    /// Of the earlier ones that it replaces.
    pub wasted: f32,
    pub scan: f32,
}

impl Ladder {
    /// The effort that lies so many `rungs` above `effort`.
    pub(super) fn above(self, effort: usize, rungs: usize) -> usize {
        (0..self.steps(rungs)).fold(effort, |effort, _| (effort as f32 * STEP).ceil() as usize)
    }

    /// The rungs that a search should climb if its log odds are `short` of the threshold, or `None`
    /// if it had better scan. It is likely to go on for so much `beyond` the threshold.
    pub(super) fn jump(self, short: f32, beyond: f32, costs: Costs) -> Option<usize> {
        /// A resumed search that lands short pays only for another look, so it counts on more gain
        /// than is likely.
        const HOPED_GAIN: f32 = 1.5 * GAIN;
        let rungs = match self {
            Self::Resume => (short / HOPED_GAIN) as usize,
            Self::Restart => (short / (2.0 * GAIN)).ceil() as usize,
        };
        let in_all = self.rungs_for(short + beyond).max(1);
        self.is_worth(in_all, costs).then_some(rungs.clamp(1, LONGEST_JUMP))
    }

    /// The rungs that are likely to add so much to the log `odds`.
    pub(super) fn rungs_for(self, odds: f32) -> usize {
        (odds / (GAIN * self.steps(1) as f32) + 0.5) as usize
    }

    /// Whether climbing so many `rungs` is likely to cost less than a scan.
    pub(super) fn is_worth(self, rungs: usize, costs: Costs) -> bool {
        /// Beyond so many rungs, any search has lost to a scan.
        const HOPELESS: usize = 24;
        match self {
            Self::Resume => {
                // What is spent is spent. Half of it still counts, or short steps would go on for ever.
                let total = (0..rungs.min(HOPELESS)).fold(costs.search, |cost, _| cost * STEP);
                total - costs.search / 2.0 < costs.scan
            }
            // How its cost grows depends on the kind. Its budget bounds the harm.
            Self::Restart => costs.wasted + 2.0 * costs.search < costs.scan,
        }
    }

    fn steps(self, rungs: usize) -> usize {
        match self {
            Self::Resume => rungs,
            Self::Restart => 2 * rungs,
        }
    }
}
