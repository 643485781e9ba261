//! A scan of a few bits of every row, whose chance of missing a neighbour is known for any query.
//!
//! The [`planes`] hold the signs of the rows' coordinates after a random [`rotation`]. A sweep reads
//! those on which the query lies farthest from zero, and counts for each row how often it is on the
//! query's side. [`chance`] gives the count that a row within the radius is likely to reach. Those
//! that reach it go through the [`Sieve`]. If they are many, more planes are counted first.

mod chance;
mod pass;
mod planes;
mod rotation;
#[cfg(test)]
mod tests;
mod view;

use kithdb_formats::Result;

use self::pass::{BlockState, Pass};
pub(super) use self::planes::Planes;
use super::{Codes, Sieve};
use crate::Eligible;
use crate::kernels::Isa;

/// One query's sweep.
#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    /// The segment's codes.
    pub codes: &'a Codes,
    /// The query, as a point.
    pub query: &'a [f32],
    /// The rows that may be found.
    pub eligible: Eligible<'a>,
    /// The rows that the sieve has been given already, from an index.
    pub known: &'a [u32],
    /// The share of the nearest rows that it may miss, on average.
    pub miss: f64,
    /// It gives up rather than spend more than this, in the units of
    /// [`Proposal::cost`](crate::Proposal::cost).
    pub budget: u64,
}

/// How a sweep ended.
#[derive(Clone, Copy, Debug)]
pub struct Swept {
    /// Whether it was carried through. If not, the sieve is of no use.
    pub is_complete: bool,
    /// What it cost.
    pub cost: u64,
}

/// The memory that sweeps reuse.
#[derive(Default)]
pub struct Sweeper(BlockState);

impl Sweeper {
    /// Passes the rows that may be among the nearest through `sieve`, which has been started.
    /// It gives up at once if the codes [cannot be swept](Codes::can_be_swept).
    pub fn sweep(&mut self, sweep: Sweep<'_>, sieve: &mut Sieve) -> Result<Swept> {
        let Some(planes) = &sweep.codes.planes else {
            return Ok(Swept { is_complete: false, cost: 0 });
        };
        let mut pass = Pass::start(sweep, planes, sieve, &mut self.0)?;
        let is_complete = Isa::best().vectorize(
            #[inline(always)]
            || steer(&mut pass),
        )?;
        Ok(Swept { is_complete, cost: pass.cost })
    }
}

/// Alternates between counting planes and sifting rows, until few enough can have been missed.
/// Returns false if that would cost too much.
#[inline(always)]
fn steer(pass: &mut Pass<'_, '_>) -> Result<bool> {
    pass.count(pass.first_groups())?;
    if !pass.find_a_radius()? {
        return Ok(false);
    }
    let (mut has_scouted, mut cover) = (false, None);
    loop {
        let (witnesses, allowed) = pass.witnesses()?;
        let margin = witnesses.margin_for(allowed);
        if cover.is_some_and(|cover| pass.covers(cover, margin)) {
            return Ok(true);
        }
        let slots = pass.likely_slots(margin);
        let (sifting, counted) = (pass.sifting_cost(slots), pass.groups());
        // The rows to sift fall about as the planes rise, so the two costs should be about equal.
        let best = (counted as f32 * sifting as f32 / pass.group_cost() as f32).sqrt() as usize;
        let more = best.min(2 * counted).min(pass.most_groups()).saturating_sub(counted);
        if !has_scouted && slots > 5 * pass.scouts() && (more == 0 || counted > pass.first_groups())
        {
            // The most promising first, since a smaller radius spares many of the others.
            let wanted = pass.scouts().max(slots / 16);
            let modest = pass.margin_taking(wanted, margin - 1.5);
            pass.sift(modest.min(margin))?;
            has_scouted = true;
        } else if more > 0 {
            pass.count(more)?;
            cover = None;
        } else if sifting > pass.budget() {
            return Ok(false);
        } else {
            cover = Some(pass.sift(margin)?);
        }
    }
}
