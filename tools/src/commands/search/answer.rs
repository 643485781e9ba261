//! The answer to one query.

use kithdb::{Hit, Search, Verification};
use serde::Serialize;

use super::arrangement::Arrangement;
use super::plan::{self, Step};
use crate::output::json::JsonHit;
use crate::output::{Align, Report, Table, grouped, quoted, shortened};

#[derive(Serialize)]
pub struct Answer<'a> {
    query: usize,
    hits: Vec<JsonHit<'a>>,
    /// If it was asked for. An empty page has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<Option<String>>,
    #[serde(skip)]
    arrangement: &'a Arrangement,
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<Vec<Step>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    verification: Option<Verified<'a>>,
}

#[derive(Serialize)]
struct Verified<'a> {
    recall: f64,
    /// So many hits are true neighbours: the first, unless there are groups or diversity.
    true_hits: usize,
    missed: Vec<JsonHit<'a>>,
}

/// What the engine said about one query.
#[derive(Default)]
pub struct Found {
    pub hits: Vec<Hit>,
    pub steps: Option<Vec<kithdb::Step>>,
    pub verification: Option<Verification>,
}

impl<'a> Answer<'a> {
    pub fn new(
        query: usize,
        found: &'a Found,
        search: &Search,
        arrangement: &'a Arrangement,
    ) -> Self {
        let json = |hits: &'a [Hit]| hits.iter().map(JsonHit::from).collect();
        Self {
            query,
            hits: json(&found.hits),
            cursor: arrangement
                .shows_cursor()
                .then(|| search.cursor(&found.hits).map(|it| it.to_string())),
            arrangement,
            plan: found.steps.as_ref().map(|steps| steps.iter().map(Step::from).collect()),
            verification: found.verification.as_ref().map(|verification| Verified {
                recall: verification.recall(),
                true_hits: verification.true_hits,
                missed: json(&verification.missed),
            }),
        }
    }

    fn hit_table(&self) -> Vec<String> {
        if self.hits.is_empty() {
            return vec!["no hits".to_owned()];
        }
        let has_metadata = self.hits.iter().any(|hit| hit.metadata.is_some());
        let verified =
            self.verification.as_ref().filter(|_| self.arrangement.is_in_order_of_distance());
        let mut table = Table::new([
            ("rank", Align::Right),
            ("key", Align::Left),
            ("distance", Align::Right),
            (if verified.is_some() { "true" } else { "" }, Align::Left),
            (if self.hits[0].group.is_some() { "group" } else { "" }, Align::Left),
            (if has_metadata { "metadata" } else { "" }, Align::Left),
        ]);
        for (rank, hit) in (1usize..).zip(&self.hits) {
            let metadata = hit.metadata.as_ref().map_or("", |metadata| metadata.0.as_json());
            let is_true = match verified {
                Some(verified) if rank <= verified.true_hits => "yes",
                Some(_) => "no",
                None => "",
            };
            table.push([
                rank.to_string(),
                hit.key.0.to_string(),
                format!("{:.6}", hit.distance),
                is_true.to_owned(),
                hit.group.map_or(String::new(), |group| shortened(group.get(), 40)),
                shortened(metadata, 80),
            ]);
        }
        table.lines()
    }
}

impl Report for Answer<'_> {
    fn lines(&self) -> Vec<String> {
        let mut lines = self.hit_table();
        lines.extend(self.cursor.iter().flatten().map(|it| format!("next page: --after {it}")));
        if let Some(Verified { recall, true_hits, missed }) = &self.verification {
            let (found, wanted) = (grouped(*true_hits), grouped(true_hits + missed.len()));
            lines.push(format!("true neighbours: {found} of {wanted} (recall {recall:.4})"));
            let line =
                |hit: &JsonHit<'_>| format!("missed {} at {:.6}", quoted(hit.key.0), hit.distance);
            lines.extend(missed.iter().map(line));
        }
        if let Some(steps) = &self.plan {
            lines.push(String::new());
            lines.extend(plan::lines(steps));
        }
        lines
    }
}

/// One answer among several, which people need a heading for.
#[derive(Serialize)]
pub struct Numbered<'a>(pub Answer<'a>);

impl Report for Numbered<'_> {
    fn lines(&self) -> Vec<String> {
        let gap = (self.0.query > 0).then(String::new);
        gap.into_iter().chain([format!("query {}", self.0.query)]).chain(self.0.lines()).collect()
    }
}
