//! One query's way up the efforts of one index.

use kithdb_indexes::{Checkpoint, Judge, Signs};

use super::{Stop, Strategy};
use crate::segment::{Costs, Policy, Rules, Verdict};

/// How far a query has come with an index.
#[derive(Clone, Copy, Default)]
pub(crate) struct Course {
    /// The effort of its last search, or until it has stopped, of its next.
    pub effort: usize,
    pub stop: Option<Stop>,
    /// The cost of its last search.
    pub cost: u64,
    /// That of the searches which the last one has replaced.
    wasted: u64,
    /// Whether it is to stop at `effort`, whatever its signs.
    is_finishing: bool,
    /// Whether the index served it by a scan of short codes.
    pub(super) scanned_codes: bool,
    /// Whether every row that it asked for may be a hit, so that it has to ask for more.
    pub(super) is_crowded: bool,
}

impl Course {
    pub(super) fn starting_at(effort: usize) -> Self {
        Self { effort, ..Self::default() }
    }

    pub fn needs_scan(&self) -> bool {
        self.stop.is_some_and(Stop::calls_for_scan)
    }

    /// How a course that has ended went.
    pub(super) fn outcome(&self) -> (Strategy, Stop) {
        let (effort, stop) = (self.effort, self.stop.expect("the course has ended"));
        match (stop.calls_for_scan(), self.scanned_codes) {
            (true, _) => (Strategy::IndexThenScan { effort }, stop),
            (false, true) => (Strategy::CodeScan { effort }, stop),
            (false, false) => (Strategy::Index { effort }, stop),
        }
    }

    /// Notes that a search from the start has taken the place of the last.
    pub(super) fn restarted(&mut self, cost: u64) {
        (self.wasted, self.cost) = (self.wasted + self.cost, cost);
    }
}

/// What decides the courses of one segment's queries.
#[derive(Clone, Copy)]
pub(super) struct Pilot<'a> {
    pub rules: &'a Rules,
    pub recall: f64,
    /// The policy for the depth that most searches will have.
    pub policy: Policy<'a>,
    pub boost: f32,
    pub eligible: usize,
    pub scan_cost: u64,
}

impl Pilot<'_> {
    /// Ends `course`, or gives it its next effort, by the `signs` of its last search.
    pub fn steer(&self, course: &mut Course, signs: &Signs) {
        match self.verdict(course, signs) {
            Verdict::Stop(stop) => course.stop = Some(stop),
            Verdict::Widen { effort } | Verdict::Finish { effort } if effort >= self.eligible => {
                course.stop = Some(Stop::ScanIsCheaper);
            }
            Verdict::Widen { effort } => course.effort = effort,
            Verdict::Finish { effort } => (course.effort, course.is_finishing) = (effort, true),
        }
    }

    fn verdict(&self, course: &Course, signs: &Signs) -> Verdict {
        if course.is_finishing {
            return Verdict::Stop(Stop::Confident);
        }
        let policy = match signs.depth == self.policy.k {
            true => Some(self.policy),
            false => self.rules.policy(self.policy.ladder, signs.depth, self.recall),
        };
        let Some(policy) = policy else { return Verdict::Stop(Stop::ScanIsCheaper) };
        let (search, wasted, scan) =
            (course.cost as f32, course.wasted as f32, self.scan_cost as f32);
        let enough = match policy.judge(signs, course.effort, Costs { search, wasted, scan }) {
            Verdict::Stop(Stop::Confident) if self.boost > 1.0 => course.effort,
            Verdict::Finish { effort } if self.boost > 1.0 => effort,
            verdict => return verdict,
        };
        let effort = enough as f32 * self.boost;
        match search * effort / (course.effort as f32) < scan {
            true => Verdict::Finish { effort: effort.ceil() as usize },
            false => Verdict::Stop(Stop::ScanIsCheaper),
        }
    }
}

/// A pilot with the courses of a batch, as the judge of an index that can resume.
pub(super) struct Steering<'a> {
    pub pilot: Pilot<'a>,
    pub courses: &'a mut [Course],
}

impl Judge for Steering<'_> {
    fn next_effort(
        &mut self,
        number: usize,
        checkpoint: &Checkpoint<'_>,
    ) -> kithdb_formats::Result<Option<usize>> {
        let course = &mut self.courses[number];
        course.cost = checkpoint.cost;
        self.pilot.steer(course, &checkpoint.signs);
        Ok(course.stop.is_none().then_some(course.effort))
    }
}
