//! Trying a plan on a sample of the rows, with other rows as queries.

use kithdb_formats::RowSet;
use kithdb_formats::page::PageFile;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::codes::ByteCode;
use crate::trees::forest::Forest;
use crate::trees::grow::TreeInputs;
use crate::trees::scheme::Plan;
use crate::trees::search::Workspace;
use crate::{Eligible, Request, Result};

const K: usize = 10;
const FEWEST_QUERIES: usize = 10;
const MOST_QUERIES: usize = 200;
/// The coordinates that a build gets through in a nominal nanosecond.
const BUILD_RATE: f64 = 16.0;

pub(super) struct Testbed<'a> {
    inputs: &'a TreeInputs<'a>,
    rows: Vec<u32>,
    queries: Vec<Query>,
    recall: f64,
    /// The price of a scan of the sample: half of what it costs to fetch every row.
    ///
    /// A scan is really cheaper than that, but a tree gains on it as the rows grow. And a tree that
    /// was built in vain only takes space, since the planner still scans where that is faster.
    pub scan_cost: f64,
}

struct Query {
    point: Vec<f32>,
    /// The sample's rows that are as near as its `K`-th nearest, in ascending order.
    neighbours: Vec<u32>,
}

/// A forest of the sample.
pub(super) struct Grown {
    pub forest: Forest,
    /// The nominal nanoseconds that it took.
    pub cost: f64,
    /// Its size over that of the sample's vectors.
    pub memory: f64,
}

impl<'a> Testbed<'a> {
    /// Draws up to `most` rows. Returns `None` if there are too few to learn anything from.
    pub fn draw(inputs: &'a TreeInputs<'a>, most: usize, recall: f64) -> Result<Option<Self>> {
        let (build, space, mut trained) = (inputs.build, &inputs.space, inputs.trained());
        let (drawn, _) = trained.partial_shuffle(&mut ChaCha8Rng::seed_from_u64(build.seed), most);
        let (asked, rows) = drawn.split_at_mut((drawn.len() / 10).min(MOST_QUERIES));
        if asked.len() < FEWEST_QUERIES {
            return Ok(None);
        }
        rows.sort_unstable();
        let queries = asked.par_iter().map(|&row| {
            build.progress.advance(0)?;
            let (mut point, mut squares) = (Vec::new(), vec![0.0; rows.len()]);
            build.points.read(row, &mut point)?;
            space
                .distances(build.codes, &point, &mut ByteCode::default())
                .measure(rows, &mut squares)?;
            let farthest = *squares.clone().select_nth_unstable_by(K - 1, f32::total_cmp).1;
            let near = rows.iter().zip(squares).filter(|&(_, square)| square <= farthest);
            Ok(Query { point, neighbours: near.map(|(&row, _)| row).collect() })
        });
        let queries = queries.collect::<Result<_>>()?;
        let scan_cost = build.codes.rerank_cost(rows.len()) as f64 / 2.0;
        Ok(Some(Self { inputs, rows: rows.to_vec(), queries, recall, scan_cost }))
    }

    pub fn grow(&self, plan: &Plan) -> Result<Grown> {
        let (shape, mut work) = (self.inputs.space.shape, 0);
        let file = PageFile::in_memory(|sink| {
            self.inputs.plant(plan, &self.rows, sink).map(|counted| work = counted)
        })?;
        let forest = Forest::open(&file, shape, self.rows.len(), &[plan.scheme])?;
        let bytes = size_of_val(forest.nodes.unverified())
            + size_of_val(forest.rows.unverified())
            + size_of_val(forest.scalings.unverified())
            + forest.vectors.len();
        let memory = bytes as f64 / (self.rows.len() * shape.dim * size_of::<f32>()) as f64;
        Ok(Grown { forest, cost: work as f64 / BUILD_RATE, memory })
    }

    /// What a search costs at the recall that is wanted, or infinity if a scan is cheaper.
    pub fn search_cost(&self, forest: &Forest) -> Result<f64> {
        let (mut effort, mut short) = (K, None);
        loop {
            let (recall, cost) = self.measure(forest, effort)?;
            if recall >= self.recall {
                let (recall_before, cost_before) = short.unwrap_or((0.0, cost));
                let share = (self.recall - recall_before) / (recall - recall_before);
                return Ok(cost_before + share * (cost - cost_before));
            }
            if cost >= self.scan_cost || effort >= self.rows.len() {
                return Ok(f64::INFINITY);
            }
            (effort, short) = (effort * 3 / 2, Some((recall, cost)));
        }
    }

    /// The mean recall and cost of the queries at `effort`.
    fn measure(&self, forest: &Forest, effort: usize) -> Result<(f64, f64)> {
        let (build, eligible) =
            (self.inputs.build, Eligible { excluded: RowSet::empty(), masked: &[] });
        let search = |(workspace, found): &mut (Workspace, Vec<u32>), query: &Query| {
            build.progress.advance(0)?;
            let (codes, budget, guarantee) = (build.codes, None, None);
            let request = Request {
                query: &query.point,
                codes,
                k: K,
                effort,
                eligible,
                budget,
                guarantee,
                origin: None,
            };
            let cost = forest.search(&request, workspace, found)?.cost;
            let hits = found.iter().filter(|row| query.neighbours.binary_search(row).is_ok());
            Ok((hits.count().min(K), cost))
        };
        let outcomes: Result<(usize, u64)> = (self.queries.par_iter())
            .map_init(<_>::default, search)
            .try_reduce(|| (0, 0), |a, b| Ok((a.0 + b.0, a.1 + b.1)));
        let ((hits, cost), count) = (outcomes?, self.queries.len() as f64);
        Ok((hits as f64 / (K as f64 * count), cost as f64 / count))
    }
}
