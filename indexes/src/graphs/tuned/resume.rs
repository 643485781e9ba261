//! What a walk does when its beam is spent and a [`Judge`] is to say whether that was enough.
//!
//! A walk always follows the best node that it has not followed yet, so a wider beam only makes it
//! longer. It can therefore go on from where it stopped, with the nodes that it had let go.

use bytemuck::cast_slice;
use kithdb_formats::Result;

use super::codec::{Codec, Workspace, moments};
use super::detour::Detour;
use super::file::Graph;
use super::search::Walk;
use crate::graphs::beam::{Beam, Open};
use crate::graphs::pool::Scored;
use crate::kernels::{Isa, Op};
use crate::{Checkpoint, Judge, Signs};

/// What a walk that can resume has to remember.
#[derive(Clone, Copy, Default)]
pub(super) struct Resumption {
    detours: usize,
    /// A score less `zero`, times `gain`, is one that [`Signs`] can use.
    zero: f64,
    gain: f64,
    lost: f64,
}

impl Graph {
    /// Readies a walk that has just been started, whose query was encoded in `work`.
    pub(super) fn make_resumable(
        &self,
        walk: &mut Walk<'_, '_>,
        beam: &mut Beam,
        work: &Workspace,
    ) {
        beam.keep_trace();
        let (op, query) = (walk.query.op, walk.query.query);
        let (zero, gain) = match op {
            Op::SquaredL2 => (0.0, 1.0),
            Op::Dot => {
                let (sum, squares) = moments(cast_slice(query));
                (sum * f64::from(self.codec.scale.zero()), 1.0 / squares.max(1.0).sqrt())
            }
        };
        let lost = self.codec.lost(op, walk.request.query, query, walk.number, work);
        walk.resumption = Resumption { zero, gain, lost, ..Resumption::default() };
    }

    /// Returns whether a walk whose beam is spent has been given more to do.
    pub(super) fn resume(
        &self,
        walk: &mut Walk<'_, '_>,
        beam: &mut Beam,
        detour: &mut Detour,
        judge: &mut dyn Judge,
    ) -> Result<bool> {
        if walk.has_failed(beam) {
            return Ok(false);
        }
        let depth = depth(walk, beam);
        if self.take_detour(walk, beam, detour, Signs::leaders(depth), judge.usual_width())? {
            return Ok(true);
        }
        let (effort, contenders) = (walk.request.effort, self.contenders(walk));
        let rows = &|rows: &mut Vec<u32>| {
            rows.clear();
            beam.results()
                .take(contenders)
                .try_for_each(|found| self.row_of(found.node()).map(|row| rows.push(row)))
        };
        let cost = self.work(walk, beam).cost + walk.request.codes.rerank_cost(contenders);
        let checkpoint =
            Checkpoint { effort, signs: signs(&self.codec, walk, beam, depth), cost, rows };
        let Some(effort) = judge.next_effort(walk.number, &checkpoint)? else { return Ok(false) };
        walk.request.effort = effort;
        match &walk.gate {
            None => beam.widen(Isa::best(), self.shape.rows, &Open, effort)?,
            Some(gate) => beam.widen(Isa::best(), self.shape.rows, gate, effort)?,
        }
        Isa::best().vectorize(
            #[inline(always)]
            || self.enter(walk, beam, &mut detour.entries),
        )?;
        Ok(true)
    }

    /// Takes a detour, if the walk has become wide enough for another.
    fn take_detour(
        &self,
        walk: &mut Walk<'_, '_>,
        beam: &mut Beam,
        detour: &mut Detour,
        leaders: usize,
        usual_width: f32,
    ) -> Result<bool> {
        let share = walk.gate.as_ref().map_or(1.0, |gate| gate.share);
        // Powers of two, so that all the descents together cost about twice the last.
        let reach = 1 << self.reach(walk.request.effort, share).max(1).ilog2();
        let work = if reach > walk.reach && self.entries.is_none() {
            walk.reach = reach;
            detour.down_the_router(self, walk, beam)?
        } else if !self.codec.scale.is_of_bits()
            && walk.resumption.detours
                < Detour::due(usual_width * leaders as f32, beam.entries().len())
        {
            let last_leader =
                |beam: &Beam| beam.entries().take(leaders).next_back().map(Scored::node);
            let before = last_leader(beam);
            let work = detour.towards_the_residual(self, walk, beam, walk.resumption.detours)?;
            // One that has found no new leader says that the query has no more places.
            let has_found = last_leader(beam) != before;
            walk.resumption.detours =
                if has_found { walk.resumption.detours + 1 } else { usize::MAX };
            work
        } else {
            return Ok(false);
        };
        walk.extra.scored += work.scored;
        walk.extra.cost += work.cost;
        Ok(true)
    }
}

/// See [`Signs::depth`]. The beam shows how many rows are excluded near this very query.
fn depth(walk: &Walk<'_, '_>, beam: &Beam) -> usize {
    let k = walk.request.k;
    if walk.request.eligible.excluded.is_empty() {
        return k;
    }
    let likely = k * beam.entries().len() / beam.results().count().max(1);
    likely.max(beam.places().take(k).last().unwrap_or(k))
}

fn signs(codec: &Codec, walk: &Walk<'_, '_>, beam: &Beam, depth: usize) -> Signs {
    let (Resumption { zero, gain, lost, .. }, trace) = (walk.resumption, beam.trace());
    let scaled = |score: f64| (codec.value_of(score) - zero) * gain;
    let mut scores = beam.entries().map(|entry| scaled(entry.score().into()));
    let (width, scored) = (scores.len(), trace.len());
    let total = trace.iter().fold(0i64, |total, &score| total.wrapping_add(score.into()));
    let (background, leaders) =
        (scaled(total as f64 / scored as f64), Signs::of(depth, &mut scores));
    let edge = scores.next_back().unwrap_or(leaders.last);
    let are_products = matches!(walk.query.op, Op::Dot);
    Signs { width, scored, edge, background, lost, are_products, ..leaders }
}
