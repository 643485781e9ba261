//! Checking the logs, and saving every commit that can still be read.

use kithdb_formats::batch::Change;
use kithdb_formats::manifest::LogEntry;
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::wal::{HEADER_BYTES, file_header};
use kithdb_recovery::wal::{Scan, Step};
use kithdb_recovery::{Capture, Captured};

use super::Impact;
use super::findings::Findings;
use crate::{Result, budget, state};

/// What the logs still hold.
#[derive(Default)]
pub(super) struct Salvage {
    /// The readable commits, in order.
    pub commits: Vec<Vec<Change>>,
    /// At least this many could not be read.
    pub lost_commits: u64,
    /// The number that the next commit should have.
    next_sequence: u64,
    /// Whether something was lost after the last readable commit. How much, only a later one tells.
    lost_the_end: bool,
}

impl Salvage {
    pub fn last_sequence(&self) -> u64 {
        self.next_sequence - 1
    }

    /// Notes that commit `sequence` comes next, and counts those that were passed over.
    fn arrive_at(&mut self, sequence: u64) {
        self.lost_commits += sequence.saturating_sub(self.next_sequence);
        (self.next_sequence, self.lost_the_end) = (sequence.max(self.next_sequence), false);
    }
}

pub(super) fn check(capture: &Capture, findings: &mut Findings) -> Result<Salvage> {
    let mut salvage =
        Salvage { next_sequence: capture.manifest.sealed_sequence + 1, ..Salvage::default() };
    for log in &capture.manifest.logs {
        if log.first_sequence != salvage.next_sequence && !salvage.lost_the_end {
            let problem = format!("the log should begin with commit {}", salvage.next_sequence);
            findings.add(log.name(), None, problem, Impact::DataLoss);
        }
        salvage.arrive_at(log.first_sequence);
        match findings.open(capture, log.name(), Impact::DataLoss)? {
            Some(file) => check_log(capture, log, file, &mut salvage, findings)?,
            None => salvage.lost_the_end = true,
        }
    }
    if salvage.lost_the_end {
        salvage.arrive_at(salvage.next_sequence + 1);
    }
    Ok(salvage)
}

fn check_log(
    capture: &Capture,
    log: &LogEntry,
    file: &Captured,
    salvage: &mut Salvage,
    findings: &mut Findings,
) -> Result<()> {
    let (name, manifest) = (log.name(), &capture.manifest);
    // The file, and its commits decoded.
    budget::claim((file.size as usize).saturating_mul(3))?;
    let mut bytes = vec![0; file.size as usize];
    let unreadable = file.read_around_errors(0, &mut bytes);
    // A read that fails is never the end of the log.
    let torn_is_loss = !unreadable.is_empty();
    unreadable.into_iter().for_each(|flaw| findings.flaw(name, flaw, Impact::DataLoss));

    let (header, records) = bytes.split_at(HEADER_BYTES.min(bytes.len()));
    if header != file_header(manifest.store, log.salt, log.first_sequence) {
        findings.add(name, Some(0), "the header does not match the manifest", Impact::Rebuildable);
    }
    let mut scan = Scan::new(*log, &file.path, records, HEADER_BYTES as u64, log.first_sequence);
    loop {
        let past_the_end = !log.open && scan.offset() >= log.durable_bytes;
        let impact = if past_the_end { Impact::Rebuildable } else { Impact::DataLoss };
        match findings.absorb(scan.step(), impact)? {
            Some(Step::Commit(commit)) => {
                let changes = state::decode(&manifest.schema, &commit);
                salvage.arrive_at(commit.sequence);
                salvage.next_sequence += 1;
                match findings.absorb(changes, Impact::DataLoss)? {
                    Some(changes) => salvage.commits.push(changes),
                    None => salvage.lost_commits += 1,
                }
            }
            Some(Step::End { torn_bytes }) => {
                salvage.lost_the_end = torn_is_loss && torn_bytes > 0;
                if torn_bytes > 0 && !torn_is_loss {
                    let problem =
                        format!("the last {torn_bytes} bytes are a write that had not finished");
                    findings.add(
                        name,
                        Some(scan.offset() / PAGE_SIZE as u64),
                        problem,
                        Impact::Note,
                    );
                }
                return Ok(());
            }
            None if scan.resume() => {}
            None => {
                salvage.lost_the_end = !past_the_end;
                return Ok(());
            }
        }
    }
}
