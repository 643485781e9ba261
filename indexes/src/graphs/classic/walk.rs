//! The index of `kgraph`, `dpg`, `sw` and `hnsw`: a beam search over edges between rows.

use kithdb_formats::Result;
use kithdb_formats::page::PageFile;

use super::lists::{Layer, Lists};
use super::measure::Identity;
use crate::codes::ByteCode;
use crate::graphs::beam::{Beam, Gate, Open};
use crate::graphs::gate::EligibleNodes;
use crate::kernels::{Isa, fetch_cost};
use crate::space::{CodeDistances, Space};
use crate::{Index, PointCheck, Proposal, Request, Scratch, Shape};

/// The entries and the width with which a search begins, if those grow together.
const FIRST_STAGE: usize = 16;

/// What sets one of these kinds apart once it is built.
pub(super) trait Design: Sized + Send + Sync + 'static {
    /// Whether a wider beam sets out from more rows: as many as it is wide, or up to twice that.
    const ENTERS_BY_WIDTH: bool = false;

    /// The lists that are stored before those of the rows.
    fn upper_lists(&self) -> usize {
        0
    }

    /// Adds to `walk.entries` the rows that a search sets out from, none of them masked. Returns how
    /// many rows it measured to choose them.
    fn enter(
        graph: &Graph<Self>,
        request: &Request<'_>,
        _ruler: &CodeDistances<'_>,
        walk: &mut ClassicScratch,
    ) -> Result<usize> {
        walk.entries.extend(graph.scattered(request).take(FIRST_STAGE));
        Ok(0)
    }

    fn check(graph: &Graph<Self>) -> Result<()>;

    fn describe(&self) -> String;
}

pub(super) struct Graph<D> {
    pub design: D,
    pub lists: Lists,
    space: Space,
}

/// The memory that searches reuse.
#[derive(Default)]
pub(super) struct ClassicScratch {
    pub beam: Beam,
    pub entries: Vec<u32>,
}

impl<D: Design> Graph<D> {
    pub fn open(design: D, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>> {
        let lists = Lists::open(file, design.upper_lists() + shape.rows as usize)?;
        Ok(Box::new(Self { design, lists, space: Space::open(file, shape)? }))
    }

    pub fn rows(&self) -> u32 {
        self.space.shape.rows
    }

    /// The edges between rows.
    pub fn base(&self) -> Layer<'_> {
        self.lists.layer(self.design.upper_lists(), self.rows(), self.rows())
    }

    /// Where the entries grow with the width, they come in stages that double. A wider search then
    /// does all that a narrower one does. With all its entries at once it could miss a hub that the
    /// narrower one had to pass through, and so find less.
    fn search(
        &self,
        request: &Request<'_>,
        distances: &CodeDistances<'_>,
        gate: &impl Gate,
        width: usize,
        ClassicScratch { beam, entries }: &mut ClassicScratch,
    ) -> Result<()> {
        let (isa, edges) = (Isa::best(), self.base());
        let mut stage = if D::ENTERS_BY_WIDTH { FIRST_STAGE } else { width };
        if stage < width {
            beam.keep_trace();
        }
        beam.search_forgetting_none(&edges, distances, gate, stage.min(width))?;
        while stage < width && !beam.was_cut_off() {
            entries.clear();
            entries.extend(self.scattered(request).skip(stage).take(stage));
            stage *= 2;
            beam.widen(isa, self.rows(), gate, stage.min(width))?;
            beam.arrive_at(isa, distances, gate, entries);
            beam.run(isa, &edges, distances, gate, None)?;
        }
        Ok(())
    }

    /// Every row but the masked ones, in a fixed order whose every prefix is spread evenly. It stands
    /// in for the papers' random starting points, so that a query always gets the same answer.
    pub fn scattered(&self, request: &Request<'_>) -> impl Iterator<Item = u32> {
        let (rows, masked) = (u64::from(self.rows()), request.eligible.masked);
        // Steps of the golden ratio leave no wide gap, and a coprime step reaches every row.
        let mut step = (rows as f64 * 0.618_033_988_749_895) as u64;
        while gcd(step, rows) != 1 {
            step += 1;
        }
        (1..=rows).map(move |at| (at * step % rows) as u32).filter(move |row| !masked.contains(row))
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// How many of its best rows a search proposes. The codes blur the order of near rows, so that is
/// more than k, and it grows with the effort for data that the codes blur badly.
pub(super) fn shortlist(request: &Request<'_>) -> usize {
    (2 * request.k + 8).max(request.effort / 4)
}

impl<D: Design> Index for Graph<D> {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let (walk, code): &mut (ClassicScratch, ByteCode) = scratch.of();
        let distances = self.space.distances(request.codes, request.query, code);
        rows.clear();
        walk.entries.clear();
        let entering = D::enter(self, request, &distances, walk)?;
        if walk.entries.is_empty() {
            return Ok(Proposal::default());
        }

        // Each row in the beam has its list fetched, and keeping the beam sorted takes its square.
        let width = request.effort.min(self.rows() as usize);
        let upkeep = width as u64 * fetch_cost(3) + (width as u64).pow(2) / 8;
        let spent = request.query.len() as u64 + entering as u64 * distances.cost() + upkeep;
        let affordable = |budget: u64| (budget.saturating_sub(spent) / distances.cost()) as usize;
        let limit = request.budget.map_or(usize::MAX, affordable);

        let gate = EligibleNodes::new(&Identity, self.rows(), request);
        walk.beam.start_among(&walk.entries, limit);
        if request.eligible.is_everything() {
            self.search(request, &distances, &Open, width, walk)?;
        } else {
            self.search(request, &distances, &gate, width, walk)?;
        }
        let beam = &walk.beam;
        if beam.scored() <= limit && !gate.has_strayed(beam, request.k) {
            rows.extend(beam.results().take(shortlist(request)).map(|found| found.node()));
        }
        let cost = spent + beam.scored() as u64 * distances.cost();
        Ok(Proposal { scored: entering + beam.scored(), cost })
    }

    fn check(&self) -> Result<()> {
        D::check(self)
    }

    /// Edges say nothing that one point could contradict.
    fn point_check(&self) -> Result<PointCheck<'_>> {
        Ok(Box::new(|_, _| Ok(())))
    }

    fn describe(&self) -> String {
        let degree = self.lists.edges() as f64 / f64::from(self.rows());
        format!("{degree:.1} edges a row, {}", self.design.describe())
    }
}
