//! A measured recall, with what it was measured on.

use kithdb::{HardProbes, Key, Recall};
use serde::{Serialize, Serializer};

use super::curve::Curve;
use super::sample::{Origin, PLENTY, Sample};
use crate::output::json::JsonKey;
use crate::output::{Align, Estimate, Report, Table, grouped, quoted};

const WORST: usize = 5;

#[derive(Serialize)]
pub struct Measured {
    pub k: usize,
    pub queries: usize,
    pub measured_on: Origin,
    pub calibration_queries: usize,
    #[serde(flatten)]
    pub recall: Estimate,
    pub hard_probes: Vec<Family>,
    pub worst: Vec<Shortfall>,
    #[serde(flatten)]
    pub curve: Curve,
}

/// The recall of one family of hard probes.
#[derive(Serialize)]
pub struct Family {
    family: &'static str,
    queries: usize,
    #[serde(flatten)]
    recall: Estimate,
}

impl From<&HardProbes> for Family {
    fn from(probes: &HardProbes) -> Self {
        Self { family: probes.family, queries: probes.queries, recall: probes.into() }
    }
}

/// A query that missed some of its true neighbours.
#[derive(Serialize)]
pub struct Shortfall {
    #[serde(flatten)]
    name: Name,
    recall: f64,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Name {
    Query(usize),
    Key(#[serde(serialize_with = "json_key")] Key),
}

fn json_key<S: Serializer>(key: &Key, serializer: S) -> Result<S::Ok, S::Error> {
    JsonKey(key).serialize(serializer)
}

/// The queries that missed the most, worst first.
pub fn worst(recall: &Recall, sample: &Sample) -> Vec<Shortfall> {
    let ranked = recall.per_query.iter().copied().enumerate();
    let mut ranked: Vec<_> = ranked.filter(|&(_, share)| share < 1.0).collect();
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    let name =
        |at| sample.row(at).map_or_else(|| Name::Key(recall.probes[at].clone()), Name::Query);
    ranked
        .into_iter()
        .take(WORST)
        .map(|(at, recall)| Shortfall { name: name(at), recall })
        .collect()
}

impl Measured {
    /// What the figure rests on, and how far to trust it.
    fn provenance(&self) -> Vec<String> {
        let (queries, calibrated) = (grouped(self.queries), grouped(self.calibration_queries));
        let mut lines = vec![match self.measured_on {
            Origin::Probes => format!("Measured on {queries} of the stored records as queries."),
            Origin::Queries => format!("Measured on {queries} of your queries."),
            Origin::HeldOutQueries => {
                format!("Calibrated on {calibrated} queries, and measured on {queries} held out.")
            }
            Origin::CalibrationQueries => {
                format!("Calibrated on {calibrated} queries, and measured on the same ones.")
            }
        }];
        lines.extend(match self.measured_on {
            Origin::CalibrationQueries => Some(format!(
                "That flatters the figure. Measure on others, or give {PLENTY} to have some held out."
            )),
            Origin::Probes if self.calibration_queries > 0 => Some(format!(
                "The store is calibrated on {calibrated} queries; measure on that kind with --queries."
            )),
            Origin::Queries if self.calibration_queries > 0 => Some(format!(
                "The store is calibrated on {calibrated} queries; any reused here flatter the figure."
            )),
            _ => None,
        });
        lines
    }

    fn hard_table(&self) -> Vec<String> {
        let mut table = Table::new([("hard probes", Align::Left), ("recall", Align::Left)]);
        for Family { family, recall, .. } in &self.hard_probes {
            table.push([(*family).to_owned(), recall.to_string()]);
        }
        table.lines()
    }

    fn worst_table(&self) -> Vec<String> {
        let mut table = Table::new([("worst queries", Align::Left), ("recall", Align::Right)]);
        for Shortfall { name, recall } in &self.worst {
            let name = match name {
                Name::Query(row) => format!("row {row}"),
                Name::Key(key) => format!("key {}", quoted(key)),
            };
            table.push([name, format!("{recall:.4}")]);
        }
        table.lines()
    }
}

impl Report for Measured {
    fn lines(&self) -> Vec<String> {
        let Self { k, recall, .. } = self;
        let mut lines = vec![format!("Recall of the {k} nearest: {recall}, at 95% confidence.")];
        lines.extend(self.provenance());
        if !self.hard_probes.is_empty() {
            lines.push(String::new());
            lines.extend(self.hard_table());
        }
        if !self.worst.is_empty() {
            lines.push(String::new());
            lines.extend(self.worst_table());
        }
        lines.push(String::new());
        lines.extend(self.curve.lines(recall.mean));
        lines
    }
}
