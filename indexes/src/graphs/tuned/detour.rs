//! Short second walks, which show a long walk the places that it would not come to.
//!
//! A query that mixes several things has neighbours in several places. A walk settles in one of
//! them, and every path from there to another first leads away from the query. With the direction
//! of the hits taken out of the query, a walk goes straight to the next place. And among separate
//! clusters, only a wider way down the router leads out of a wrong one.

use bytemuck::{cast_slice, cast_slice_mut};
use kithdb_formats::Result;

use super::entries::EntryScratch;
use super::file::Graph;
use super::search::{Query, Walk};
use crate::Proposal;
use crate::codes::round_to_byte;
use crate::graphs::beam::{Beam, Gate, Open, Scorer};
use crate::kernels::{Isa, LANES, Line, Op};

/// A detour only has to arrive. The main walk explores what it finds; twice this gained nothing.
const WIDTH: usize = 4;
/// So many hits give the direction of one place.
const HITS_PER_PLACE: usize = 3;
/// The places that the first detour leaves out. Each later one leaves out one more.
const FIRST_PLACES: usize = 2;
/// A walk takes a detour as its beam passes each of these multiples of the usual width. Most
/// queries that are like the stored rows stop before the first.
const DUE_AT: [f32; 4] = [1.75, 2.5, 3.5, 6.25];

/// The memory that detours reuse.
#[derive(Default)]
pub(super) struct Detour {
    beam: Beam,
    pub entries: EntryScratch,
    /// What is left of the query, as an offset from the centre and as a code.
    residual: Vec<f32>,
    code: Vec<Line>,
    place: Vec<f32>,
    row: Vec<Line>,
}

impl Detour {
    /// How many detours to the residual a walk should have taken, once its beam has this `width`.
    pub fn due(usual_width: f32, width: usize) -> usize {
        DUE_AT.partition_point(|times| times * usual_width <= width as f32)
    }

    /// Walks towards what is left of the query without its best places, and shows `main` where
    /// that ends. So many detours were taken `before`.
    pub fn towards_the_residual(
        &mut self,
        graph: &Graph,
        walk: &Walk<'_, '_>,
        main: &mut Beam,
        before: usize,
    ) -> Result<Proposal> {
        if !self.aim(graph, &walk.query, main, FIRST_PLACES + before)? {
            return Ok(Proposal::default());
        }
        let way =
            Way { query: &walk.query.with(&self.code), width: WIDTH, reach: 1, last_layer: 0 };
        way.take(graph, walk, main, (&mut self.beam, &mut self.entries))
    }

    /// Comes down the router again with the walk's present reach, and shows `main` where that ends.
    pub fn down_the_router(
        &mut self,
        graph: &Graph,
        walk: &Walk<'_, '_>,
        main: &mut Beam,
    ) -> Result<Proposal> {
        let way = Way { query: &walk.query, width: walk.reach, reach: walk.reach, last_layer: 1 };
        way.take(graph, walk, main, (&mut self.beam, &mut self.entries))
    }

    /// Sets `code` by matching pursuit among the best nodes of `main`. Returns false if that leaves
    /// nothing of the query.
    fn aim(
        &mut self,
        graph: &Graph,
        query: &Query<'_>,
        main: &Beam,
        places: usize,
    ) -> Result<bool> {
        let (isa, scale, (nodes, count)) = (Isa::best(), &graph.codec.scale, first_nodes(main));
        let dims = scale.dims as usize;
        let zero = match query.op {
            Op::SquaredL2 => scale.zero(),
            Op::Dot => 0.0,
        };
        query.query.clone_into(&mut self.code);
        self.residual.clear();
        let values = &cast_slice::<_, i8>(query.query)[..dims];
        self.residual.extend(values.iter().map(|&value| f32::from(value) - zero));
        for _ in 0..places {
            let mut scores = [0; LANES];
            query.with(&self.code).score(&nodes[..count], &mut scores[..count])?;
            let mut ranked: [_; LANES] = std::array::from_fn(|at| (scores[at], nodes[at]));
            ranked[..count].sort_unstable();
            self.locate(graph, &ranked[..count.min(HITS_PER_PLACE)])?;
            let Self { residual, place, code, .. } = self;
            let place_square = isa.dot(place, place);
            let along = (isa.dot(residual, place) / place_square) as f32;
            residual.iter_mut().zip(&*place).for_each(|(x, place)| *x -= along * place);
            // Among distances, it should be as far from the centre as rows are. Products only
            // need it to fill its bytes.
            let (gain, bias) = match query.op {
                Op::SquaredL2 => ((place_square / isa.dot(residual, residual)).sqrt() as f32, 0),
                Op::Dot => (127.0 / residual.iter().fold(0.0, |most, x| x.abs().max(most)), 127),
            };
            if !(along.is_finite() && gain.is_finite()) {
                return Ok(false);
            }
            let (offset, top) = (zero + f32::from(bias), f32::from(127 + bias));
            for (byte, x) in cast_slice_mut::<_, u8>(code).iter_mut().zip(&*residual) {
                *byte = round_to_byte((x * gain + offset).clamp(0.0, top)).wrapping_sub(bias);
            }
        }
        Ok(true)
    }

    /// Sets `place` to the mean offset from the centre of `hits`, which are scores and nodes.
    fn locate(&mut self, graph: &Graph, hits: &[(i32, u32)]) -> Result<()> {
        let (scale, share) = (&graph.codec.scale, 1.0 / hits.len() as f32);
        self.place.clear();
        self.place.resize(scale.dims as usize, -scale.zero());
        for &(_, node) in hits {
            graph
                .codec
                .row_as_query(graph.codes.row(node as usize, scale.stride())?, &mut self.row);
            let values = cast_slice::<_, u8>(&self.row);
            self.place
                .iter_mut()
                .zip(values)
                .for_each(|(x, &value)| *x += share * f32::from(value));
        }
        Ok(())
    }
}

/// The best nodes of `beam`, and how many they are.
fn first_nodes(beam: &Beam) -> ([u32; LANES], usize) {
    let mut nodes = [0; LANES];
    nodes.iter_mut().zip(beam.entries()).for_each(|(node, entry)| *node = entry.node());
    (nodes, beam.entries().len().min(LANES))
}

/// One detour, from the entries or from the top of the router.
struct Way<'a> {
    query: &'a Query<'a>,
    width: usize,
    reach: usize,
    last_layer: usize,
}

impl Way<'_> {
    fn take(
        &self,
        graph: &Graph,
        walk: &Walk<'_, '_>,
        main: &mut Beam,
        (beam, entries): (&mut Beam, &mut EntryScratch),
    ) -> Result<Proposal> {
        let entering = match walk.gate.as_ref().filter(|_| !walk.request.eligible.masked.is_empty())
        {
            None => self.descend(graph, beam, entries, &Open)?,
            Some(gate) => self.descend(graph, beam, entries, &gate.for_router())?,
        };
        for end in beam.results() {
            match &walk.gate {
                None => main.meet(&walk.query, &Open, end.node())?,
                Some(gate) => main.meet(&walk.query, gate, end.node())?,
            }
        }
        let cost = entering + graph.codec.walk_cost(beam.scored(), self.width);
        Ok(Proposal { scored: beam.scored(), cost })
    }

    /// Returns the cost that the beam does not count.
    fn descend(
        &self,
        graph: &Graph,
        beam: &mut Beam,
        scratch: &mut EntryScratch,
        gate: &impl Gate,
    ) -> Result<u64> {
        beam.start_at(0, usize::MAX);
        beam.set_out(graph.shape.rows, self.width, self.width);
        let (mut layers, mut cost) = (self.last_layer..graph.layer_count(), 0);
        if let Some(entries) = &graph.entries {
            let (code, blocks) =
                ((self.query.op, self.query.query), 0..entries.blocks_for(3 * self.width));
            (layers.end, cost) = (1, entries.find(code, blocks, scratch)?);
            beam.arrive_at(Isa::best(), self.query, gate, &scratch.nodes);
        }
        layers.rev().try_for_each(|below| {
            let layer = graph.layer(below);
            beam.descend(&layer);
            beam.run(Isa::best(), &layer, self.query, gate, (below > 0).then_some(self.reach))
        })?;
        Ok(cost)
    }
}
