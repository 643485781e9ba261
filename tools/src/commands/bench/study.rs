//! The results, as JSON and in the words and cells that the terminal and the page share.

use std::path::Path;

use serde::Serialize;

use super::advice::Recommendation;
use super::contest::{Contender, EXACT, Reason, Skipped, Standings};
use super::curve;
use super::measure::Ending;
use super::workload::Summary;
use crate::output::{Align, Report, Table, duration, grouped, size};

/// The most that the fastest timing of the plain scan may exceed the slowest without a warning.
const STEADY: f64 = 1.3;

pub const HEADINGS: [&str; 11] = [
    "index",
    "speed-up",
    "queries/s",
    "examined",
    "at 0.8",
    "at 0.99",
    "recall at 50x",
    "best recall",
    "index/data",
    "index size",
    "build",
];

#[derive(Serialize)]
pub struct Study {
    version: &'static str,
    simd: &'static str,
    pub file: String,
    pub data: Summary,
    budget_seconds: u64,
    /// The fastest at the recommendation's recall first, then the others by their best recall.
    pub indexes: Vec<Contender>,
    skipped: Vec<Skipped>,
    pub recommendation: Recommendation,
}

impl Study {
    pub fn new(
        file: &Path,
        data: Summary,
        Standings { mut indexes, skipped, budget }: Standings,
        recommendation: Recommendation,
    ) -> Self {
        let merit = |it: &Contender| {
            let reading = curve::read(&it.curve, recommendation.reading.recall);
            reading.map_or_else(|| best_recall(it) - 1.0, |reading| reading.speedup)
        };
        indexes.sort_by(|a, b| merit(b).total_cmp(&merit(a)));
        Self {
            version: env!("CARGO_PKG_VERSION"),
            simd: indexes[0].build.simd,
            file: file.display().to_string(),
            data,
            budget_seconds: budget.as_secs(),
            indexes,
            skipped,
            recommendation,
        }
    }

    pub fn has_failures(&self) -> bool {
        self.skipped.iter().any(|skipped| matches!(skipped.reason, Reason::Failed { .. }))
    }

    pub fn caption(&self) -> String {
        let scans = self.indexes.iter().map(|it| it.scan_queries_per_second);
        let scan = figure(scans.sum::<f64>() / self.indexes.len() as f64);
        let recall = self.recommendation.reading.recall;
        format!("At recall {recall}, against a plain f32 scan ({scan} queries/s), on one thread:")
    }

    /// A cell for each of [`HEADINGS`].
    pub fn cells(&self, contender: &Contender) -> [String; 11] {
        let Contender { index, exact, build, curve, .. } = contender;
        let cell = |recall, show: fn(curve::Reading) -> String| {
            curve::read(curve, recall).map_or_else(|| "-".to_owned(), show)
        };
        let speedup = |recall| cell(recall, |it| format!("{}x", figure(it.speedup)));
        let recall = self.recommendation.reading.recall;
        [
            if *exact { format!("{index} (exact scan)") } else { index.clone() },
            speedup(recall),
            cell(recall, |it| figure(it.queries_per_second)),
            cell(recall, |it| format!("{}%", figure(100.0 * it.examined))),
            speedup(0.8),
            speedup(0.99),
            contender
                .recall_at_speedup_50
                .map_or_else(|| "-".to_owned(), |recall| format!("{recall:.3}")),
            format!("{:.3}", best_recall(contender)),
            format!("{}%", figure(100.0 * contender.index_over_data)),
            size(build.index_bytes),
            duration(build.build_seconds),
        ]
    }

    /// What the table leaves unsaid.
    pub fn notes(&self) -> Vec<String> {
        let sentence = |opening: &str, names: Vec<&str>, closing: &str| {
            (!names.is_empty()).then(|| format!("{opening}: {}.{closing}", names.join(", ")))
        };
        let measured = |has: fn(&Contender) -> bool| {
            self.indexes.iter().filter(|it| has(it)).map(|it| it.index.as_str()).collect()
        };
        let is_late = |it: &&Skipped| matches!(it.reason, Reason::OutOfTime { .. });
        let late = self.skipped.iter().filter(is_late).map(|it| it.index.as_str()).collect();
        let more_time = " Raise --budget, lower --sample, or name fewer kinds with --index.";
        let notes = [
            self.unsteadiness(),
            self.on_a_disk(),
            sentence(
                "Chose an exact scan over any index",
                measured(|it| it.exact && it.index != EXACT),
                "",
            ),
            sentence(
                "Stopped once far slower than the plain scan",
                measured(|it| it.ending == Ending::SlowerThanScan),
                "",
            ),
            sentence("Cut short by the budget", measured(|it| it.ending == Ending::OutOfTime), ""),
            sentence("Skipped, not built within the budget", late, more_time),
        ];
        let failures = self.skipped.iter().filter_map(|Skipped { index, reason }| match reason {
            Reason::Failed { error } => Some(format!("Failed: {index}: {error}.")),
            Reason::OutOfTime { .. } => None,
        });
        notes.into_iter().flatten().chain(failures).collect()
    }

    /// The speed-ups by pages read, of the kinds that were designed for a disk.
    fn on_a_disk(&self) -> Option<String> {
        let speedups = self.indexes.iter().filter_map(|it| {
            let reading = curve::read(&it.curve, self.recommendation.reading.recall)?;
            Some(format!("{} {}x", it.index, figure(reading.page_speedup?)))
        });
        let speedups = Vec::from_iter(speedups).join(", ");
        (!speedups.is_empty())
            .then(|| format!("Speed-up on a disk, by the pages read: {speedups}."))
    }

    /// A warning, if the plain scan shows that the machine had other work to do.
    fn unsteadiness(&self) -> Option<String> {
        let scans = self.indexes.iter().map(|it| it.scan_queries_per_second);
        let ratio = scans.clone().fold(0.0, f64::max) / scans.fold(f64::INFINITY, f64::min);
        (ratio > STEADY).then(|| {
            format!("The plain scan's speed varied {ratio:.1}-fold; run again on an idle machine.")
        })
    }

    pub fn verdict(&self) -> String {
        let Recommendation { index, reading, .. } = &self.recommendation;
        let (recall, speedup, rows) = (reading.recall, figure(reading.speedup), self.data.rows);
        let rows = grouped(rows);
        format!("Use {index}: at recall {recall} on {rows} rows, {speedup}x a plain scan's speed.")
    }
}

fn best_recall(contender: &Contender) -> f64 {
    contender.curve.iter().map(|point| point.recall).fold(0.0, f64::max)
}

/// `0.25`, `3.1`, `12,400`.
pub fn figure(x: f64) -> String {
    match x {
        ..0.995 => format!("{x:.2}"),
        ..99.95 => format!("{x:.1}"),
        _ => grouped(x.round() as usize),
    }
}

impl Report for Study {
    fn lines(&self) -> Vec<String> {
        let mut columns = HEADINGS.map(|heading| (heading, Align::Right));
        columns[0].1 = Align::Left;
        let mut table = Table::new(columns);
        self.indexes.iter().for_each(|contender| table.push(self.cells(contender)));
        let command = format!("  {}", self.recommendation.command);
        let paragraphs = [
            self.data.sentences(),
            [vec![self.caption()], table.lines()].concat(),
            self.notes(),
            vec![self.verdict(), command],
        ];
        let paragraphs: Vec<_> = paragraphs.into_iter().filter(|it| !it.is_empty()).collect();
        paragraphs.join(&String::new())
    }
}
