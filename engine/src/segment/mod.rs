//! A segment: records that never change, with the files derived from them.

mod build;
mod calibrate;
mod components;
mod curve;
mod drafts;
mod held_out;
mod queries;
mod rules;
pub(crate) mod search;
mod selection;
mod sweep_costs;
mod text;
mod trials;

use std::sync::Arc;

use kithdb_formats::manifest::SegmentEntry;
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_formats::{FileName, RowSet, Schema};
use kithdb_indexes::Index;
use kithdb_indexes::codes::Codes;
use kithdb_recovery::Directory;
use kithdb_recovery::fs::Access;

pub(crate) use self::build::{Blueprint, Builder, Predecessor};
pub(crate) use self::components::{Check, Component, RowCheck, components};
use self::components::{Opened, TermLists};
pub(crate) use self::curve::Curve;
pub(crate) use self::drafts::{Drafts, Written};
pub(crate) use self::held_out::HeldOut;
pub(crate) use self::queries::Queries;
pub(crate) use self::rules::{Costs, Ladder, Policy, Rules, Verdict};
use self::search::LazyHeads;
pub(crate) use self::selection::Selection;
use self::selection::Selections;
pub(crate) use self::sweep_costs::{Baseline, SweepCosts, allowed_miss, cost_after_a_walk};
pub(crate) use self::text::SegmentText;
pub(crate) use self::trials::FEWEST_TRIALS;
use crate::filter::Expr;
use crate::{IndexInfo, Result};

pub(crate) struct Segment {
    /// Its files, but for the deleted rows, which belong to a state.
    pub entry: SegmentEntry,
    pub body: Body,
    pub columns: TermLists,
    selections: Selections,
    pub heads: LazyHeads,
    /// One for each of the store's indexes of vectors, and of text.
    pub indexes: Vec<SegmentIndex>,
    pub texts: Vec<SegmentText>,
}

/// The part of a segment that every index shares.
pub(crate) struct Body {
    pub records: Records,
    pub codes: Codes,
}

pub(crate) struct SegmentIndex {
    pub index: Box<dyn Index>,
    pub is_approximate: bool,
    pub curve: Curve,
    /// `None` if the segment was measured by release 0.1.
    pub rules: Option<Rules>,
    pub sweep_costs: SweepCosts,
    pub held_out: HeldOut,
    file: PageFile,
}

impl Segment {
    /// Maps the files. It reads their trailers and little else.
    pub fn open(
        directory: &Directory,
        schema: Schema,
        indexes: &[IndexInfo],
        entry: SegmentEntry,
    ) -> Result<Self> {
        let mut opened = open_records(directory, schema, &entry)?;
        for component in components(indexes) {
            open_component(directory, &entry, &*component, &mut opened)?;
        }
        let (body, columns, indexes, texts) = opened.finish();
        Ok(Self {
            entry,
            body,
            columns,
            selections: Selections::default(),
            heads: LazyHeads::default(),
            indexes,
            texts,
        })
    }

    /// Its rows that are in `expr`, and not `deleted`.
    pub fn selection(&self, expr: &Arc<Expr>, deleted: &RowSet) -> Result<Arc<Selection>> {
        self.selections.get(self, expr, deleted)
    }

    /// What tells it from the other segments of its store: the name of its records file.
    pub fn id(&self) -> FileName {
        self.entry.records().name
    }

    /// Whether it has a placeholder for an index, and so is due to be rewritten.
    pub fn awaits_index(&self) -> bool {
        self.indexes.iter().any(|it| it.index.is_placeholder())
    }

    /// Whether the two differ at most in their derived files.
    pub fn has_records_of(&self, other: &Self) -> bool {
        self.entry.records() == other.entry.records()
    }
}

fn open_records(directory: &Directory, schema: Schema, entry: &SegmentEntry) -> Result<Opened> {
    // Packed vectors are their own codes, which every search reads.
    let access = if schema.dtype.packing().is_some() { Access::Hot } else { Access::Sparse };
    Ok(Opened::of(Records::open(&directory.map_for(entry.records(), access)?, schema, entry.rows)?))
}

fn open_component(
    directory: &Directory,
    entry: &SegmentEntry,
    component: &dyn Component,
    opened: &mut Opened,
) -> Result<()> {
    let files = component.roles().into_iter().map(|role| directory.map(&entry.roles[&role]));
    component.open(&files.collect::<Result<Vec<_>, _>>()?, opened)
}
