//! The `sw` kind: a navigable small world.
//!
//! Rows arrive in random order, and each is linked both ways to the nearest that a search finds. No
//! edge is ever dropped, so the early ones, made while rows were few, become the long ones.

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::levels::Order;
use super::lists::Lists;
use super::measure::Rows;
use super::walk::{ClassicScratch, Design, Graph};
use crate::graphs::beam::{Beam, Edges, Open};
use crate::graphs::link::{Distances, batches};
use crate::kernels::prefetch;
use crate::space::CodeDistances;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Request, Result, Shape};

const HEAD: SectionId = SectionId::new(b"SMWD", 1);
const MAX_ENTRIES: u32 = 1024;

pub(super) const KIND: Kind = Kind {
    name: "sw",
    family: "graph",
    about: "Navigable small world: each new row is linked both ways to the nearest so far",
    parameters: &[
        Parameter {
            name: "links",
            about: "The rows that a new row is linked to (NN)",
            default: "16",
            values: Values::Whole(2..=256),
        },
        Parameter {
            name: "beam",
            about: "The width of the search that finds them, if that is more (efConstruction)",
            default: "100",
            values: Values::Whole(2..=4096),
        },
        Parameter {
            name: "entries",
            about: "The rows that a query sets out from",
            default: "1",
            values: Values::Whole(1..=MAX_ENTRIES),
        },
        SEED,
    ],
    method: |spec| {
        let links = spec.whole("links").unwrap_or(16);
        Box::new(Settings {
            links,
            beam: spec.whole("beam").unwrap_or(100).max(links),
            head: Head { entries: spec.whole("entries").unwrap_or(1) as u32 },
        })
    },
};

struct Settings {
    links: usize,
    beam: usize,
    head: Head,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    entries: u32,
}

/// The graph under construction. Its lists have no bound, so they cannot have slots.
struct GrowingGraph(Vec<Vec<u32>>);

impl Settings {
    fn grow(&self, rows: &Rows<'_>, build: &Build<'_>) -> Result<GrowingGraph> {
        let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
        let Order(order) = Order::draw(build, &mut rng);
        build.progress.begin("Linking the graph", order.len() - 1)?;
        let (mut graph, mut linked) = (GrowingGraph(vec![Vec::new(); order.len()]), 1);
        for batch in batches(&order[1..], rows.count()) {
            let entries: Vec<u32> =
                batch.iter().map(|_| order[rng.random_range(0..linked)]).collect();
            let searches = batch.par_iter().zip(entries).with_min_len(8);
            let found = searches.map_init(<(Beam, _)>::default, |(beam, code), (&row, entry)| {
                build.progress.advance(1)?;
                beam.start_at(entry, usize::MAX);
                beam.search(&graph, &rows.from(row, code)?, &Open, self.beam)?;
                Ok(beam.results().take(self.links).map(|found| found.node()).collect())
            });
            for (&row, nearest) in batch.iter().zip(found.collect::<Result<Vec<Vec<u32>>>>()?) {
                nearest.iter().for_each(|&near| graph.0[near as usize].push(row));
                graph.0[row as usize] = nearest;
            }
            linked += batch.len();
        }
        Ok(graph)
    }
}

impl Edges for GrowingGraph {
    fn nodes(&self) -> u32 {
        self.0.len() as u32
    }

    #[inline(always)]
    fn neighbours(&self, row: u32) -> Result<&[u32], FormatError> {
        Ok(&self.0[row as usize])
    }

    #[inline(always)]
    fn prefetch(&self, row: u32) {
        prefetch(&self.0[row as usize]);
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let rows = Rows::of(build)?;
        let GrowingGraph(lists) = self.grow(&rows, build)?;
        sink.section(HEAD, bytes_of(&self.head))?;
        rows.space.write(sink)?;
        Ok(Lists::write(lists.into_iter(), sink)?)
    }

    fn memory(&self, shape: Shape) -> usize {
        // Each edge is in two lists, which grow by doubling.
        shape.per_row(16 * self.links + 80)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let head: Head = file.value(HEAD)?;
        if !(1..=MAX_ENTRIES).contains(&head.entries) {
            return Err(file.corrupt(HEAD, "the number of entries is out of range"));
        }
        Graph::open(head, file, shape)
    }
}

impl Design for Head {
    fn enter(
        graph: &Graph<Self>,
        request: &Request<'_>,
        _: &CodeDistances<'_>,
        walk: &mut ClassicScratch,
    ) -> Result<usize, FormatError> {
        walk.entries.extend(graph.scattered(request).take(graph.design.entries as usize));
        Ok(0)
    }

    fn check(graph: &Graph<Self>) -> Result<(), FormatError> {
        graph.base().check_undirected()
    }

    fn describe(&self) -> String {
        format!("entries {}", self.entries)
    }
}
