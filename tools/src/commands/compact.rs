//! `kithdb compact`

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context as _, Result};
use kithdb::{Progress, Search, Store};
use serde::Serialize;

use super::Context;
use crate::args::Resources;
use crate::interrupt::Interrupt;
use crate::output::{Align, Estimate, Report, Table, count, duration, grouped, size, watch};

const K: usize = 10;

/// Merge a store into the fewest segments, without its deleted rows
///
/// The indexes are built anew. It needs the store to itself and room for a second copy, and is safe
/// to interrupt or kill at any point. Size, segments and measured recall are shown before and after.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb compact notes.kith
  kithdb compact notes.kith --threads 2 --json")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    #[command(flatten)]
    resources: Resources,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let compacted = watch(Interrupt::listen().progress(), |progress| self.compact(progress))?;
        context.out.report(&compacted)
    }

    fn compact(&self, progress: &Progress) -> Result<Compacted> {
        let (options, started) = (self.resources.options(), Instant::now());
        let store = options.open(&self.store)?;
        let records = store.len();
        let before = Shape::of(&store, progress)
            .and_then(|before| store.compact_with(progress).map(|()| before));
        // After Ctrl-C too: dropping the store instead could start a merge that ignores it.
        let closed = store.close_with(progress);
        let before = before?;
        let after = closed
            .and_then(|()| Shape::of(&options.read_only(true).open(&self.store)?, progress))
            .context("the store is compacted, but could not be measured afterwards")?;
        Ok(Compacted { records, before, after, seconds: started.elapsed().as_secs_f64() })
    }
}

#[derive(Serialize)]
struct Compacted {
    records: usize,
    before: Shape,
    after: Shape,
    seconds: f64,
}

#[derive(Serialize)]
struct Shape {
    disk_bytes: u64,
    segments: usize,
    deleted: usize,
    tail_records: usize,
    /// Of a default search, unless the store is empty.
    recall: Option<Estimate>,
}

impl Shape {
    fn of(store: &Store, progress: &Progress) -> kithdb::Result<Self> {
        let (info, search) = (store.info()?, Search::top(K).progress(progress));
        let recall = (!store.is_empty()).then(|| store.probe_recall(&search)).transpose()?;
        Ok(Self {
            disk_bytes: info.disk_bytes,
            segments: info.segments.len(),
            deleted: info.segments.iter().map(|segment| segment.deleted).sum(),
            tail_records: info.tail_records,
            recall: recall.as_ref().map(Estimate::from),
        })
    }
}

impl Report for Compacted {
    fn lines(&self) -> Vec<String> {
        let mut table =
            Table::new([("", Align::Left), ("before", Align::Right), ("after", Align::Right)]);
        let mut row = |name: &str, cell: fn(&Shape) -> String| {
            table.push([name.to_owned(), cell(&self.before), cell(&self.after)]);
        };
        row("on disk", |shape| size(shape.disk_bytes));
        row("segments", |shape| grouped(shape.segments));
        row("deleted rows", |shape| grouped(shape.deleted));
        row("in the tail", |shape| grouped(shape.tail_records));
        if self.records > 0 {
            row(&format!("recall of the {K} nearest"), |shape| {
                shape.recall.iter().map(Estimate::to_string).collect()
            });
        }
        let (records, took) = (count(self.records, "record"), duration(self.seconds));
        [format!("Compacted {records} in {took}.")].into_iter().chain(table.lines()).collect()
    }
}
