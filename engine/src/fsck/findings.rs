//! Collecting findings from the errors and flaws that the checks meet.

use std::collections::BTreeMap;
use std::path::Path;

use kithdb_formats::FileName;
use kithdb_formats::manifest::FileEntry;
use kithdb_formats::page::{PAGE_SIZE, PageFile, SectionId};
use kithdb_recovery::{Capture, Captured, Examined, Flaw};

use super::{Finding, Impact};
use crate::{Error, Result};

/// Beyond this many findings in one file, the rest are only counted.
const MOST_PER_FILE: usize = 1000;

#[derive(Default)]
pub(super) struct Findings {
    by_file: BTreeMap<String, File>,
    /// The most of one file that is read into memory.
    pub memory: usize,
}

#[derive(Default)]
struct File {
    listed: Vec<Finding>,
    /// How many more there are, and the gravest of them.
    unlisted: Option<(usize, Impact)>,
}

impl Findings {
    pub fn add(
        &mut self,
        file: impl ToString,
        page: Option<u64>,
        problem: impl Into<String>,
        impact: Impact,
    ) {
        let pages = page.map(|page| page..page + 1);
        self.push(Finding { file: file.to_string(), pages, problem: problem.into(), impact });
    }

    pub fn flaw(&mut self, file: FileName, Flaw { pages, problem }: Flaw, impact: Impact) {
        let pages = Some(pages.start as u64..pages.end as u64);
        self.push(Finding { file: file.to_string(), pages, problem, impact });
    }

    pub fn push(&mut self, finding: Finding) {
        let file = self.by_file.entry(finding.file.clone()).or_default();
        if file.listed.len() < MOST_PER_FILE {
            file.listed.push(finding);
        } else {
            let (count, gravest) = file.unlisted.unwrap_or((0, Impact::Note));
            file.unlisted = Some((count + 1, gravest.max(finding.impact)));
        }
    }

    /// Turns damage into a finding, unless its page has one already. Other errors end the check.
    pub fn absorb<T>(
        &mut self,
        result: Result<T, impl Into<Error>>,
        impact: Impact,
    ) -> Result<Option<T>> {
        match result.map_err(Into::into) {
            Ok(value) => Ok(Some(value)),
            Err(Error::Corrupt { file, offset, problem }) => {
                let (name, page) = (name_of(&file), offset / PAGE_SIZE as u64);
                let covers = |known: &Finding| {
                    known.impact >= impact
                        && known.pages.as_ref().is_some_and(|pages| pages.contains(&page))
                };
                if !self.by_file.get(&name).is_some_and(|file| file.listed.iter().any(covers)) {
                    self.add(name, Some(page), problem, impact);
                }
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// The open file `name`, or else a finding that it is missing.
    ///
    /// Any other failure to open it ends the check. A lack of permissions or of file handles is no
    /// damage, and a repair must not give up records over it.
    pub fn open<'c>(
        &mut self,
        capture: &'c Capture,
        name: FileName,
        impact: Impact,
    ) -> Result<Option<&'c Captured>> {
        match &capture.files[&name] {
            Ok(file) => Ok(Some(file)),
            Err(error @ kithdb_recovery::Error::Io { .. }) => Err(error.clone().into()),
            Err(_) => {
                self.add(name, None, "the file is missing", impact);
                Ok(None)
            }
        }
    }

    /// Reads a page file and reports its bad pages. `impact` judges the loss of a section, or given
    /// `None`, of the whole file.
    pub fn examine(
        &mut self,
        capture: &Capture,
        entry: &FileEntry,
        skipped: &[SectionId],
        impact: impl Fn(Option<SectionId>) -> Impact,
    ) -> Result<Option<PageFile>> {
        let Some(captured) = self.open(capture, entry.name, impact(None))? else { return Ok(None) };
        let examined = captured.examine(entry, skipped, self.memory)?;
        Ok(self.report(entry.name, examined, impact))
    }

    /// The second half of [`examine`](Self::examine).
    pub fn report(
        &mut self,
        name: FileName,
        Examined { file, flaws }: Examined,
        impact: impl Fn(Option<SectionId>) -> Impact,
    ) -> Option<PageFile> {
        for flaw in flaws {
            let impact = file.as_ref().map_or(impact(None), |file| {
                let sections =
                    flaw.pages.clone().filter_map(|page| file.trailer().section_at(page));
                sections.map(|section| impact(Some(section))).max().unwrap_or(Impact::Rebuildable)
            });
            self.flaw(name, flaw, impact);
        }
        file
    }

    pub fn is_damaged(&self, file: impl ToString) -> bool {
        let findings = self.by_file.get(&file.to_string()).map_or(&[][..], |file| &file.listed);
        findings.iter().any(|finding| finding.impact.is_damage())
    }

    pub fn to_vec(&self) -> Vec<Finding> {
        let mut all = Vec::new();
        for (name, file) in &self.by_file {
            let first = all.len();
            all.extend(file.listed.iter().cloned());
            all[first..].sort_by_key(Finding::offset);
            all.extend(file.unlisted.map(|(count, impact)| Finding {
                file: name.clone(),
                pages: None,
                problem: format!("and {count} more problems"),
                impact,
            }));
        }
        all
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}
