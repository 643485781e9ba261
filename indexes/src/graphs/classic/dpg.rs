//! The `dpg` kind: the diversified proximity graph.
//!
//! Each row keeps those of its nearest rows that lie in different directions, and every edge gets
//! its reverse. So a row that is nobody's neighbour can still be reached. It is searched as
//! `kgraph` is.

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rayon::prelude::*;

use super::descent::{Descent, MAX_NEIGHBOURS, Outcome, ROUNDS, SAMPLE};
use super::diversify::Rule;
use super::groups::Groups;
use super::levels::probe_rows;
use super::lists::Lists;
use super::measure::{Rows, square};
use super::nearest::Nearest;
use super::walk::{Design, Graph};
use crate::graphs::beam::Scorer;
use crate::graphs::link::Distances;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const HEAD: SectionId = SectionId::new(b"DPGR", 1);

pub(super) const KIND: Kind = Kind {
    name: "dpg",
    family: "graph",
    about: "Diversified proximity graph: near rows in different directions, linked both ways",
    parameters: &[
        Parameter {
            name: "links",
            about: "The neighbours that each row keeps, before the reverse edges (kappa)",
            default: "20",
            values: Values::Whole(2..=MAX_NEIGHBOURS / 2),
        },
        Parameter {
            name: "neighbours",
            about: "The nearest rows that those are chosen from (K)",
            default: "twice the links",
            values: Values::Whole(2..=MAX_NEIGHBOURS),
        },
        Parameter {
            name: "diversify",
            about: "Keeps the neighbours that the fewest others crowd, or those at wide angles",
            default: "counting",
            values: Values::Choice(Rule::NAMES),
        },
        SAMPLE,
        ROUNDS,
        SEED,
    ],
    method: |spec| {
        let links = spec.whole("links").unwrap_or(20);
        Box::new(Settings {
            links,
            rule: spec.whole("diversify").and_then(Rule::at).unwrap_or(Rule::Counting),
            descent: Descent::new(spec.whole("neighbours").unwrap_or(2 * links), spec),
        })
    },
};

struct Settings {
    links: usize,
    rule: Rule,
    descent: Descent,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    rule: u32,
    outcome: Outcome,
}

impl Settings {
    /// The neighbours that each row keeps.
    ///
    /// Only probes choose probes. The others reach them by the reverse edges alone, so that no edge
    /// is passed over for a probe's sake.
    fn diversify(
        &self,
        nearest: Nearest,
        rows: &Rows<'_>,
        build: &Build<'_>,
    ) -> Result<Vec<Vec<u32>>> {
        build.progress.begin("Diversifying the neighbours", rows.count() as usize)?;
        let probes = probe_rows(build);
        let kept = (0..rows.count()).into_par_iter().map_init(<_>::default, |buffers, row| {
            let (code, scores): &mut (_, Vec<i32>) = buffers;
            let near = nearest.of(row).iter();
            let (near, squares): (Vec<u32>, Vec<f32>) = near
                .filter(|entry| probes.contains(row) || !probes.contains(entry.row()))
                .map(|entry| (entry.row(), square(entry.score())))
                .unzip();
            rows.prefetch(&near);
            let len = near.len();
            scores.resize(len * len, 0);
            for j in 1..len {
                rows.from(near[j], code)?.score(&near[..j], &mut scores[j * len..][..j])?;
            }
            let kept = self.rule.choose(&squares, |i, j| square(scores[j * len + i]), self.links);
            build.progress.advance(1)?;
            Ok(kept.iter().map(|&at| near[at]).collect())
        });
        kept.collect()
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let rows = Rows::of(build)?;
        let (nearest, outcome) = self.descent.run(&rows, build)?;
        let kept = self.diversify(nearest, &rows, build)?;
        let edges = (0..).zip(&kept).flat_map(|(row, kept)| kept.iter().map(move |&to| (row, to)));
        let both_ways = edges.flat_map(|(from, to)| [(from as usize, to), (to as usize, from)]);
        sink.section(HEAD, bytes_of(&Head { rule: self.rule as u32, outcome }))?;
        rows.space.write(sink)?;
        Ok(Lists::write(Groups::collect(kept.len(), both_ways).iter(), sink)?)
    }

    fn memory(&self, shape: Shape) -> usize {
        shape.per_row(self.descent.row_bytes() + 8 * self.links + 40)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let head: Head = file.value(HEAD)?;
        if Rule::at(head.rule as usize).is_none() {
            return Err(file.corrupt(HEAD, "the rule of diversification is unknown"));
        }
        Graph::open(head, file, shape)
    }
}

impl Design for Head {
    const ENTERS_BY_WIDTH: bool = true;

    fn check(graph: &Graph<Self>) -> Result<(), FormatError> {
        graph.base().check_undirected()
    }

    fn describe(&self) -> String {
        format!("{} rule, {}", Rule::NAMES[self.rule as usize], self.outcome.describe())
    }
}
