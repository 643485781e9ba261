//! What a check found.

use std::cmp::Reverse;

use serde::Serialize;

use super::Status;

#[derive(Serialize)]
pub struct Finding<'a> {
    #[serde(skip)]
    found: &'a kithdb::Finding,
    file: &'a str,
    first_page: Option<u64>,
    last_page: Option<u64>,
    problem: &'a str,
    impact: &'static str,
    meaning: &'static str,
    /// There is none once the repair has been made.
    advice: Option<&'static str>,
}

impl<'a> Finding<'a> {
    pub(super) fn new(found: &'a kithdb::Finding, status: Status) -> Self {
        Self {
            found,
            file: &found.file,
            first_page: found.pages.as_ref().map(|pages| pages.start),
            last_page: found.pages.clone().and_then(|mut pages| pages.next_back()),
            problem: &found.problem,
            impact: found.impact.name(),
            meaning: found.impact.meaning(),
            advice: (status != Status::Repaired).then(|| found.impact.advice()),
        }
    }
}

/// Every finding, gravest first. Those of one impact share their explanation.
pub fn lines(findings: &[Finding<'_>]) -> Vec<String> {
    let mut sorted: Vec<_> = findings.iter().collect();
    sorted.sort_by_key(|finding| Reverse(finding.found.impact));
    let mut lines = Vec::new();
    for group in sorted.chunk_by(|a, b| a.impact == b.impact) {
        let Finding { impact, meaning, advice, .. } = group[0];
        lines.push(format!("{}: {meaning}", impact.replace('_', " ")));
        lines.extend(group.iter().map(|finding| format!("  {}", finding.found)));
        lines.extend(advice.map(|advice| format!("  Next: {advice}")));
        lines.push(String::new());
    }
    lines
}
