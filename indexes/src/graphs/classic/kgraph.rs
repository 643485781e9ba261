//! The `kgraph` kind: each row points to its nearest rows, and to no others.
//!
//! Nothing joins what those edges leave apart. A search finds a separate cluster only by setting out
//! from within it, so it sets out from as many rows as its beam is wide.

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use super::descent::{Descent, MAX_NEIGHBOURS, Outcome, ROUNDS, SAMPLE};
use super::lists::Lists;
use super::measure::Rows;
use super::walk::{Design, Graph};
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const HEAD: SectionId = SectionId::new(b"KGRF", 1);

pub(super) const KIND: Kind = Kind {
    name: "kgraph",
    family: "graph",
    about: "KGraph: edges to each row's nearest rows, found by NN-descent; fails on separate clusters",
    parameters: &[
        Parameter {
            name: "neighbours",
            about: "The nearest rows that each row points to (K)",
            default: "40",
            values: Values::Whole(2..=MAX_NEIGHBOURS),
        },
        SAMPLE,
        ROUNDS,
        SEED,
    ],
    method: |spec| Box::new(Settings(Descent::new(spec.whole("neighbours").unwrap_or(40), spec))),
};

struct Settings(Descent);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    neighbours: u32,
    outcome: Outcome,
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let rows = Rows::of(build)?;
        let (nearest, outcome) = self.0.run(&rows, build)?;
        sink.section(HEAD, bytes_of(&Head { neighbours: nearest.wanted as u32, outcome }))?;
        rows.space.write(sink)?;
        let lists = (0..rows.count()).map(|row| nearest.of(row).iter().map(|entry| entry.row()));
        Ok(Lists::write(lists, sink)?)
    }

    fn memory(&self, shape: Shape) -> usize {
        shape.per_row(self.0.row_bytes())
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Graph::open(file.value::<Head>(HEAD)?, file, shape)
    }
}

impl Design for Head {
    const ENTERS_BY_WIDTH: bool = true;

    fn check(graph: &Graph<Self>) -> Result<(), FormatError> {
        let neighbours = graph.design.neighbours as usize;
        graph.base().check_graph(neighbours..=neighbours)
    }

    fn describe(&self) -> String {
        self.outcome.describe()
    }
}
