//! The demo's searches: each way of searching is timed, and judged by a slower and surer one.

use std::path::Path;

use anyhow::Result;
use kithdb::{Hit, Search, Store};
use serde::Serialize;

use super::{Check, Data, timed};
use crate::interrupt::Interrupt;
use crate::output::{Align, Report, Table, duration, grouped};

const K: usize = 10;
const RECALLS: [f64; 2] = [0.95, 0.99];
/// The queries that are also answered without the store, which is slow.
const SCANNED: usize = 20;

#[derive(Serialize)]
pub struct Searches {
    open_seconds: f64,
    k: usize,
    approximate: Vec<Approximate>,
    exact_queries_per_second: f64,
    exact_agrees_with_scan: bool,
}

#[derive(Serialize)]
struct Approximate {
    asked: f64,
    recall: f64,
    standard_error: f64,
    queries_per_second: f64,
}

impl Searches {
    pub fn run(path: &Path, data: &Data, interrupt: &Interrupt) -> Result<Self> {
        let (store, open_seconds) = timed(|| Ok(Store::open_read_only(path)?))?;
        let measure = |search: Search| -> Result<_> {
            let pass = || {
                interrupt.check()?;
                let answers = data.queries.iter().map(|query| Ok(store.search(query, &search)?));
                answers.collect::<Result<Vec<_>>>()
            };
            // The first pass pays for reading pages and verifying their checksums.
            pass()?;
            let (answers, seconds) = timed(pass)?;
            Ok((answers, data.queries.len() as f64 / seconds))
        };
        let (truths, exact_queries_per_second) = measure(Search::top(K).exact())?;
        let approximate = RECALLS.into_iter().map(|asked| {
            let (answers, queries_per_second) = measure(Search::top(K).recall(asked))?;
            let (recall, standard_error) = mean_recall(&answers, &truths);
            Ok(Approximate { asked, recall, standard_error, queries_per_second })
        });
        let mut scanned = data.queries.iter().zip(&truths).take(SCANNED);
        Ok(Self {
            open_seconds,
            k: K.min(store.len()),
            approximate: approximate.collect::<Result<_>>()?,
            exact_queries_per_second,
            exact_agrees_with_scan: scanned.all(|(query, hits)| agrees(data, query, hits)),
        })
    }

    pub fn checks(&self) -> [Check; 2] {
        // A recall is promised on average, and these queries are only a sample.
        let reached = |run: &Approximate| run.recall + 3.0 * run.standard_error >= run.asked;
        [
            Check {
                claim: "exact search agrees with a plain scan",
                ok: self.exact_agrees_with_scan,
            },
            Check {
                claim: "each recall is as asked, within the sampling error",
                ok: self.approximate.iter().all(reached),
            },
        ]
    }
}

/// The mean share of true neighbours, and its standard error. A tie with the last of them counts.
fn mean_recall(answers: &[Vec<Hit>], truths: &[Vec<Hit>]) -> (f64, f64) {
    let share = |(hits, truth): (&Vec<Hit>, &Vec<Hit>)| {
        let is_true = |hit: &&Hit| truth.last().is_some_and(|last| hit.distance <= last.distance);
        hits.iter().filter(is_true).count() as f64 / truth.len() as f64
    };
    let shares: Vec<_> = answers.iter().zip(truths).map(share).collect();
    let n = shares.len() as f64;
    let mean = shares.iter().sum::<f64>() / n;
    let variance = shares.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (n - 1.0).max(1.0);
    (mean, (variance / n).sqrt())
}

/// Whether `hits` are the nearest vectors by arithmetic that shares no code with the store.
fn agrees(data: &Data, query: &[f32], hits: &[Hit]) -> bool {
    let distance = |vector: &Vec<f32>| {
        let gaps = vector.iter().zip(query).map(|(&x, &y)| f64::from(x) - f64::from(y));
        gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
    };
    let by_key: Vec<_> = data.vectors.iter().map(distance).collect();
    let mut nearest = by_key.clone();
    nearest.sort_unstable_by(f64::total_cmp);
    nearest.truncate(K);
    let is_right = |(hit, &expected): (&Hit, &f64)| {
        let close = |found: f64| (found - expected).abs() <= 1e-9 * expected;
        let own = hit.key.as_int().and_then(|key| by_key.get(key as usize));
        close(hit.distance) && own.is_some_and(|&own| close(own))
    };
    hits.len() == nearest.len() && hits.iter().zip(&nearest).all(is_right)
}

impl Report for Searches {
    fn lines(&self) -> Vec<String> {
        let mut table = Table::new([
            ("asked for", Align::Left),
            ("recall", Align::Right),
            ("queries/s", Align::Right),
        ]);
        for run in &self.approximate {
            let speed = grouped(run.queries_per_second as usize);
            table.push([format!("recall {}", run.asked), format!("{:.3}", run.recall), speed]);
        }
        let speed = grouped(self.exact_queries_per_second as usize);
        table.push(["exact".to_owned(), String::new(), speed]);
        let (opened, k) = (duration(self.open_seconds), self.k);
        let heading = format!("reopened in {opened}; the {k} nearest by l2, on one thread:");
        [heading].into_iter().chain(table.lines()).collect()
    }
}
