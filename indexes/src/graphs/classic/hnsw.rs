//! The `hnsw` kind: a hierarchical navigable small world.
//!
//! One row in M rises to each next level, and every level is a pruned graph. A search goes greedily
//! down the upper levels, and then with a beam through level 0.
//!
//! Rows are inserted from the highest level down. When the turn of a level's own rows comes, it has
//! just the nodes of the level above, so it starts as a copy of that.

use bytemuck::bytes_of;
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::levels::{self, Levels, Order};
use super::lists::{Layer, Lists};
use super::measure::{Mapped, Rows};
use super::walk::{ClassicScratch, Design, Graph};
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::{Beam, Edges, Open, Scorer};
use crate::graphs::gate::{EligibleNodes, RowMap};
use crate::graphs::link::{self, Linker, Router};
use crate::space::CodeDistances;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Request, Result, Shape};

const HEAD: SectionId = SectionId::new(b"HNSW", 1);
const MAX_LINKS: u32 = 128;

pub(super) const KIND: Kind = Kind {
    name: "hnsw",
    family: "graph",
    about: "Hierarchical navigable small world: pruned graphs over nested samples of the rows",
    parameters: &[
        Parameter {
            name: "links",
            about: "The most edges of a row on an upper level, and half the most on level 0 (M)",
            default: "16",
            values: Values::Whole(2..=MAX_LINKS),
        },
        Parameter {
            name: "beam",
            about: "The width of the search that finds a new row's neighbours (efConstruction)",
            default: "200",
            values: Values::Whole(2..=4096),
        },
        SEED,
    ],
    method: |spec| {
        let links = spec.whole("links").unwrap_or(16);
        Box::new(Settings { links, beam: spec.whole("beam").unwrap_or(200).max(links) })
    },
};

struct Settings {
    links: usize,
    beam: usize,
}

impl Settings {
    /// An empty level whose lists end with at most `degree` edges, and the rules for linking it.
    fn level(&self, nodes: u32, degree: usize) -> Result<(Adjacency, link::Settings)> {
        let settings = link::Settings { degree, chosen: self.links, beam: self.beam, slack: 1.0 };
        Ok((Adjacency::empty(nodes, degree * 3 / 2)?, settings))
    }

    /// Links every level, and returns them from the top down.
    fn link(
        &self,
        rows: &Rows<'_>,
        order: &Order,
        sizes: &[u32],
        build: &Build<'_>,
    ) -> Result<Vec<Adjacency>> {
        let (progress, nodes) = (build.progress, &Mapped { inner: rows, map: order });
        progress.begin("Linking the graph", order.0.len() - 1)?;
        let (mut levels, mut linked) = (Vec::<Adjacency>::new(), 1);
        for &size in sizes[1..].iter().rev() {
            let (mut level, settings) = self.level(size, self.links)?;
            if let Some(above) = levels.last() {
                (0..linked).for_each(|node| level.list(node).set(above.of(node)));
            }
            let linker = Linker { settings, nodes, router: &Greedy(&levels), progress };
            linker.link(&mut level, &Vec::from_iter(linked..size))?;
            levels.push(level);
            linked = size;
        }

        let (mut base, settings) = self.level(rows.count(), 2 * self.links)?;
        let (risen, rest) = order.0.split_at(linked as usize);
        for (node, &row) in (0..).zip(risen) {
            let above = levels[levels.len() - 1].of(node).iter();
            base.list(row).set(&Vec::from_iter(above.map(|&near| risen[near as usize])));
        }
        let (ordinary, probes) = rest.split_at(rest.len().saturating_sub(build.probes.len()));
        let router = &Mapped { inner: Greedy(&levels), map: order };
        let linker = Linker { settings, nodes: rows, router, progress };
        linker.link(&mut base, ordinary)?;
        linker.link_probes(&mut base, probes)?;
        levels.push(base);
        Ok(levels)
    }
}

/// Leads through the finished levels, from the top down, to one near node.
struct Greedy<'a>(&'a [Adjacency]);

impl Router for Greedy<'_> {
    fn enter(&self, from: &impl Scorer, _: usize, beam: &mut Beam) -> Result<(), FormatError> {
        beam.start_at(0, usize::MAX);
        self.0.iter().try_for_each(|level| beam.search(level, from, &Open, 1))
    }
}

/// The same, on to level 0.
impl Router for Mapped<'_, Greedy<'_>, Order> {
    fn enter(&self, from: &impl Scorer, width: usize, beam: &mut Beam) -> Result<(), FormatError> {
        self.inner.enter(&Mapped { inner: from, map: self.map }, width, beam)?;
        let nearest = beam.results().next().map_or(0, |nearest| nearest.node());
        beam.start_at(self.map.row_of(nearest)?, usize::MAX);
        Ok(())
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let rows = Rows::of(build)?;
        let order = Order::draw(build, &mut ChaCha8Rng::seed_from_u64(build.seed));
        let sizes = levels::sizes(rows.count(), self.links as f64);
        let levels = self.link(&rows, &order, &sizes, build)?;
        sink.section(HEAD, bytes_of(&(self.links as u32)))?;
        rows.space.write(sink)?;
        Levels::write(&sizes, &order, sink)?;
        let lists = levels.iter().flat_map(|level| (0..level.nodes()).map(|node| level.of(node)));
        Ok(Lists::write(lists.map(|list| list.iter().copied()), sink)?)
    }

    fn memory(&self, shape: Shape) -> usize {
        shape.per_row(15 * self.links + 48)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let links: u32 = file.value(HEAD)?;
        if !(2..=MAX_LINKS).contains(&links) {
            return Err(file.corrupt(HEAD, "the number of links is out of range"));
        }
        let levels = Levels::open(file, shape.rows)?;
        Graph::open(Hierarchy { links: links as usize, levels }, file, shape)
    }
}

struct Hierarchy {
    links: usize,
    levels: Levels,
}

impl Graph<Hierarchy> {
    /// The levels above 0, from the top down.
    fn upper(&self) -> impl Iterator<Item = Layer<'_>> {
        let levels = &self.design.levels;
        (1..=levels.top()).rev().map(|level| {
            self.lists.layer(levels.nodes_above(level), levels.sizes[level], levels.sizes[level])
        })
    }
}

impl Design for Hierarchy {
    fn upper_lists(&self) -> usize {
        self.levels.nodes_above(0)
    }

    fn enter(
        graph: &Graph<Self>,
        request: &Request<'_>,
        distances: &CodeDistances<'_>,
        ClassicScratch { beam, entries }: &mut ClassicScratch,
    ) -> Result<usize, FormatError> {
        let (levels, masked) = (&graph.design.levels, request.eligible.masked);
        let mut entry = 0;
        while masked.contains(&levels.row_of(entry)?) {
            entry += 1;
            if entry == levels.sizes[levels.top()] {
                return Ok(0);
            }
        }
        let scorer = Mapped { inner: distances, map: levels };
        let gate = EligibleNodes::new(levels, graph.rows(), request).for_router();
        beam.start_at(entry, usize::MAX);
        graph.upper().try_for_each(|level| match masked {
            [] => beam.search(&level, &scorer, &Open, 1),
            _ => beam.search(&level, &scorer, &gate, 1),
        })?;
        entries.extend(beam.results().next().map(|found| levels.row_of(found.node())).transpose()?);
        Ok(beam.scored())
    }

    fn check(graph: &Graph<Self>) -> Result<(), FormatError> {
        let Self { links, levels } = &graph.design;
        levels.check()?;
        graph.upper().try_for_each(|level| level.check_graph(0..=*links))?;
        graph.base().check_graph(0..=2 * links)
    }

    fn describe(&self) -> String {
        format!("{} levels", self.levels.sizes.len())
    }
}
