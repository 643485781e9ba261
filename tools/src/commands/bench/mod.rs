//! `kithdb bench`: the study of Li et al., "Approximate Nearest Neighbor Search on High Dimensional
//! Data", on the user's own vectors.
//!
//! | Module | Its one job |
//! |---|---|
//! | `sample`, `workload` | A fair sample of a file, and the rows and queries made of it |
//! | `scan`, `hardness` | The plain scan that speeds are compared with, and how hard the queries are |
//! | `preset`, `contest` | The kinds to try, and giving each its turn and its share of the time |
//! | `series` | The same study at several values of one setting |
//! | `scratch`, `measure`, `curve` | Building one index, searching it, and reading its curve |
//! | `advice`, `study`, `html` | The recommendation, the results, and the page that plots them |

mod advice;
mod contest;
mod curve;
mod hardness;
mod html;
mod measure;
mod preset;
mod sample;
mod scan;
mod scratch;
mod series;
mod study;
mod workload;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use crate::args::open_vectors;
use anyhow::{Context as _, Result, ensure};
use kithdb::IndexSpec;

use self::advice::{Recommendation, TypedHints};
use self::contest::Contest;
use self::preset::Preset;
use self::scratch::Scratch;
use self::series::{Series, Variation};
use self::study::Study;
use self::workload::{Protocol, Workload};
use super::Context;
use crate::args::{Threads, share};
use crate::interrupt::{self, Interrupt};
use kithdb_files::internal::{Draft, Input};

/// Compare the index kinds on your vectors, and recommend one
///
/// It removes duplicates, holds out queries, builds each kind in a temporary folder, and measures
/// its recall and its speed-up over a plain scan at rising efforts. Queries are timed one at a time
/// on one thread; --threads is for the builds.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb bench embeddings.npy --metric cosine --report study.html
  kithdb bench sift.fvecs --index graph --index hnsw --index opq --recall 0.99
  kithdb bench passages.parquet --queries questions.npy --sample 1000000 --budget 3600 --json
  kithdb bench sift.fvecs --preset finalists --recall 0.8 --sweep rows=10000,100000")]
pub struct Args {
    /// The vectors: a file or folder that `import` can read, or - for standard input
    file: PathBuf,
    /// A kind to try; it can be given more than once [default: every kind]
    #[arg(long, value_name = "KIND[:name=value,...]")]
    index: Vec<IndexSpec>,
    /// The kinds to try, in place of --index
    #[arg(long, value_name = "NAME", conflicts_with = "index")]
    preset: Option<Preset>,
    /// Repeat the study for some values of k, rows, dimensions or harder, such as k=1,10,100
    #[arg(long, value_name = "NAME=V,...", conflicts_with = "report")]
    sweep: Option<Variation>,
    /// Also write a page of plots, which needs no other file and no network
    #[arg(long, value_name = "FILE.html", value_parser = page_name)]
    report: Option<PathBuf>,
    /// The recall to recommend an index for
    #[arg(long, value_name = "R", default_value_t = 0.95, value_parser = share)]
    recall: f64,
    /// The time for all the indexes; a build that overruns its share is cancelled
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    budget: u32,
    #[command(flatten)]
    protocol: Protocol,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    reading: TypedHints,
}

/// The ending keeps a slip of the hand from replacing the vectors with the page.
fn page_name(text: &str) -> Result<PathBuf, &'static str> {
    let is_page = [".html", ".htm"].iter().any(|ending| text.to_lowercase().ends_with(ending));
    is_page.then(|| text.into()).ok_or("expected a name that ends in .html")
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let rows = open_vectors(&self.file, &self.reading.hints)?;
        let interrupt = Interrupt::listen();
        if let Some(variation) = self.sweep.clone() {
            ensure!(
                rows.can_be_read_again(),
                "--sweep reads the vectors several times; give a file, not a pipe"
            );
            let studies = variation.values.iter().map(|&value| {
                let rows = open_vectors(&self.file, &self.reading.hints)?;
                self.study(&variation.apply(value, self.protocol.clone()), rows)
            });
            let series = Series { studies: studies.collect::<Result<_>>()?, variation };
            out.report(&series)?;
            ensure!(
                !series.studies.iter().any(Study::has_failures),
                "an index failed; the results say why"
            );
            return Ok(interrupt.check()?);
        }
        let no_page = |path: &PathBuf| format!("cannot write {}", path.display());
        // Now, so that a wrong folder does not cost the whole study.
        let draft = |path| Draft::new(PathBuf::as_path(path)).with_context(|| no_page(path));
        let page = self.report.as_ref().map(draft).transpose()?;
        let study = self.study(&self.protocol, rows)?;
        let written = page.zip(self.report.as_ref()).map_or(Ok(()), |(page, path)| {
            let written = page.file().write_all(html::page(&study).as_bytes());
            (written.map_err(Into::into).and_then(|()| page.publish().map(drop)))
                .with_context(|| no_page(path))
        });
        let shown = out.report(&study);
        ensure!(!study.has_failures(), "an index failed; the results say why");
        written.and(shown)
    }

    fn study(&self, protocol: &Protocol, mut rows: Input) -> Result<Study> {
        let schema = protocol.schema_for(&mut rows)?;
        let queries = protocol.open_queries(&self.reading.hints, schema)?;
        let scratch = Scratch::new(self.threads.options(), protocol.cut(schema)?)?;
        let workload = Workload::draw(protocol, rows, queries, &scratch)?;
        let budget = Duration::from_secs(self.budget.into());
        let standings = Contest::run(&workload, &scratch, self.contenders(), self.recall, budget)?;
        scratch.remove()?;
        interrupt::check()?;

        let recommendation = Recommendation::choose(&standings.indexes, self.recall, |index| {
            self.reading.import_command(&self.file, schema.metric, index)
        })?;
        Ok(Study::new(&self.file, workload.summary, standings, recommendation))
    }

    /// The indexes besides `flat`, which always runs.
    fn contenders(&self) -> Vec<IndexSpec> {
        let named = if self.index.is_empty() {
            self.preset.unwrap_or_default().specs()
        } else {
            self.index.clone()
        };
        let is_new = |&(at, spec): &(usize, &IndexSpec)| {
            spec.kind() != contest::EXACT && !named[..at].contains(spec)
        };
        named.iter().enumerate().filter(is_new).map(|(_, spec)| spec.clone()).collect()
    }
}
