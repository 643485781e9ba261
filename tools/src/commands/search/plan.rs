//! What `--explain` shows.

use kithdb::{Stop, Strategy};
use serde::Serialize;

use crate::output::{Align, Table, grouped};

/// The search of one segment, or of a tail.
#[derive(Serialize)]
pub struct Step {
    #[serde(skip)]
    how: Strategy,
    #[serde(skip)]
    why: Stop,
    segment: Option<usize>,
    records: usize,
    eligible: usize,
    strategy: &'static str,
    effort: Option<usize>,
    stop: &'static str,
    examined: usize,
    measured: usize,
}

impl From<&kithdb::Step> for Step {
    fn from(step: &kithdb::Step) -> Self {
        let &kithdb::Step { segment, records, eligible, strategy: how, examined, measured, .. } =
            step;
        let (strategy, effort, why) = (how.name(), how.effort(), step.stop);
        Self {
            how,
            why,
            segment,
            records,
            eligible,
            strategy,
            effort,
            stop: why.name(),
            examined,
            measured,
        }
    }
}

pub fn lines(steps: &[Step]) -> Vec<String> {
    let mut table = Table::new([
        ("segment", Align::Right),
        ("records", Align::Right),
        ("eligible", Align::Right),
        ("examined", Align::Right),
        ("measured", Align::Right),
        ("plan", Align::Left),
        ("stopped because", Align::Left),
    ]);
    for step in steps {
        table.push([
            step.segment.map_or_else(|| "tail".to_owned(), |number| number.to_string()),
            grouped(step.records),
            grouped(step.eligible),
            grouped(step.examined),
            grouped(step.measured),
            step.how.to_string(),
            step.why.to_string(),
        ]);
    }
    table.lines()
}
