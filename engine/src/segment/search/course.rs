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
    /// Whether a scan of short codes has answered it.
    pub(super) scanned_codes: bool,
    /// Whether every row that it asked for may be a hit, so that it has to ask for more.
    pub is_crowded: bool,
}

impl Course {
    pub(super) fn starting_at(effort: usize) -> Self {
        Self { effort, ..Self::default() }
    }

    /// That of a query which has gone straight to a sweep, and which that has served or not.
    pub fn of_sweep(stop: Stop, is_swept: bool) -> Self {
        Self { stop: Some(stop), scanned_codes: is_swept, ..Self::default() }
    }

    /// Whether it has ended with no answer.
    pub fn needs_scan(&self) -> bool {
        !self.scanned_codes
            && self.stop.is_some_and(|stop| stop.calls_for_scan() || stop == Stop::Exhausted)
    }

    /// How a course that has ended went.
    pub fn outcome(&self) -> (Strategy, Stop) {
        let (effort, stop) = (self.effort, self.stop.expect("the course has ended"));
        match (stop.calls_for_scan(), self.scanned_codes) {
            _ if stop == Stop::Exhausted => (Strategy::Scan, stop),
            (true, true) => (Strategy::IndexThenCodeScan { effort }, stop),
            (true, false) => (Strategy::IndexThenScan { effort }, stop),
            (false, true) => (Strategy::CodeScan, stop),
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
pub(crate) struct Controller<'a> {
    pub rules: &'a Rules,
    pub recall: f64,
    /// The policy for the depth that most searches will have.
    pub policy: Policy<'a>,
    pub boost: f32,
    pub eligible: usize,
    /// The cost of giving up: that of a sweep, or of an exact scan.
    pub scan_cost: f32,
}

impl Controller<'_> {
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
        let (search, wasted, scan) = (course.cost as f32, course.wasted as f32, self.scan_cost);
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

/// A controller with the courses of a batch, as the judge of an index that can resume.
pub(super) struct BatchController<'a> {
    pub controller: Controller<'a>,
    pub courses: &'a mut [Course],
}

impl Judge for BatchController<'_> {
    fn usual_width(&self) -> f32 {
        self.controller.policy.usual_width
    }

    fn next_effort(
        &mut self,
        number: usize,
        checkpoint: &Checkpoint<'_>,
    ) -> kithdb_formats::Result<Option<usize>> {
        let course = &mut self.courses[number];
        course.cost = checkpoint.cost;
        self.controller.steer(course, &checkpoint.signs);
        Ok(course.stop.is_none().then_some(course.effort))
    }
}
