//! Building a text index within a memory budget: rows are inverted a [`run`] at a time, and the runs
//! are merged. The result does not depend on where they were cut.

mod run;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;

use bytemuck::{bytes_of, cast_slice};
use kithdb_formats::page::SectionSink;
use kithdb_formats::{MemoryBudget, Spool, memory};
use rayon::prelude::*;

use self::run::Run;
use super::TextSpec;
use super::analysis::{UNICODE, form_of_key};
use super::dictionary::DictionaryWriter;
use super::file::{GROUPS, HEAD, Head, LENGTHS, LONG, LONG_LENGTHS, POSITIONS, POSTINGS, TERMS};
use super::postings::ListWriter;
use crate::{Progress, Result};

/// The memory that inverting takes for each byte of text, if hardly a word comes twice.
const BYTES_PER_TEXT_BYTE: usize = 48;
/// Longer runs outgrow the caches. Shorter ones repeat their vocabulary.
const RUN_BYTES: (usize, usize) = (128 << 10, 2 << 20);

/// Takes the text of each row in turn.
pub struct TextWriter {
    spec: TextSpec,
    budget: MemoryBudget,
    /// How much text makes a run, and how many runs are inverted at once.
    run_bytes: usize,
    threads: usize,
    /// The runs that wait for that, each with its first row. The last has `open_bytes`.
    waiting: Vec<(u32, Vec<Box<str>>)>,
    open_bytes: usize,
    rows: u32,
    runs: Spool<u8>,
    run_ends: Vec<usize>,
    lengths: Spool<u32>,
}

impl TextWriter {
    /// With more `threads` than one, it works on the current rayon pool.
    pub fn new(spec: &TextSpec, budget: &MemoryBudget, threads: usize) -> Self {
        let text_bytes = budget.bytes / 2 / BYTES_PER_TEXT_BYTE;
        let threads = threads.min(text_bytes / RUN_BYTES.0).max(1);
        Self {
            spec: spec.clone(),
            budget: budget.share(8),
            run_bytes: (text_bytes / threads).clamp(RUN_BYTES.0, RUN_BYTES.1),
            threads,
            waiting: Vec::new(),
            open_bytes: 0,
            rows: 0,
            runs: Spool::new(budget.share(4)),
            run_ends: Vec::new(),
            lengths: Spool::new(budget.share(16)),
        }
    }

    /// Adds the next row. One without text has the empty one.
    pub fn push(&mut self, text: Box<str>) -> io::Result<()> {
        if self.waiting.is_empty() || self.open_bytes >= self.run_bytes {
            if self.waiting.len() == self.threads {
                self.invert()?;
            }
            self.waiting.push((self.rows, Vec::new()));
            self.open_bytes = 0;
        }
        self.open_bytes += text.len() + size_of_val(&text);
        self.rows += 1;
        memory::claim(text.len())?;
        self.waiting.last_mut().expect("a run is open").1.push(text);
        Ok(())
    }

    fn invert(&mut self) -> io::Result<()> {
        let texts = self.waiting.iter().flat_map(|(_, texts)| texts);
        memory::claim(BYTES_PER_TEXT_BYTE * texts.map(|text| text.len()).sum::<usize>())?;
        let language = self.spec.language;
        let invert = |(first, texts): (u32, Vec<_>)| Run::of(language, first, &texts);
        // A search builds the index of a tail, and must not start the global pool.
        let runs: Vec<_> = match self.threads {
            1 => self.waiting.drain(..).map(invert).collect(),
            _ => self.waiting.par_drain(..).map(invert).collect(),
        };
        for run in runs {
            self.runs.extend(&run.bytes)?;
            self.run_ends.push(self.runs.len());
            self.lengths.extend(&run.lengths)?;
        }
        Ok(())
    }

    /// Writes the sections.
    pub fn finish(mut self, progress: &Progress, sink: &mut dyn SectionSink) -> Result<()> {
        self.invert()?;
        let texts = self.lengths.iter().filter(|&&length| length > 0).count() as u32;
        let words = self.lengths.iter().map(|&length| u64::from(length)).sum();
        let head = Head { words, texts, analyser: self.spec.analyser, unicode: UNICODE };
        sink.section(HEAD, bytes_of(&head))?;
        self.merge(progress, sink)?;
        sink.begin(LENGTHS)?;
        for lengths in self.lengths.chunks(4096) {
            let short = lengths.iter().map(|&length| u16::try_from(length).unwrap_or(LONG));
            sink.append(cast_slice(&Vec::from_iter(short)))?;
        }
        sink.begin(LONG_LENGTHS)?;
        for (row, &length) in (0..).zip(&*self.lengths).filter(|(_, it)| **it >= LONG.into()) {
            sink.append(bytes_of(&[row, length]))?;
        }
        Ok(())
    }

    fn merge(&self, progress: &Progress, sink: &mut dyn SectionSink) -> Result<()> {
        progress.begin("Writing the words", self.runs.len())?;
        // Of equal keys the earliest run comes first, so that the rows ascend.
        let next = |number: usize, mut rest| {
            run::take_entry(&mut rest).map(|(key, stream)| Reverse((key, number, stream, rest)))
        };
        let starts = [0].into_iter().chain(self.run_ends.iter().copied());
        let runs = starts.zip(&self.run_ends).map(|(start, &end)| &self.runs[start..end]);
        let mut heads: BinaryHeap<_> =
            runs.enumerate().filter_map(|(at, it)| next(at, it)).collect();

        let (mut dictionary, mut all_positions) =
            (DictionaryWriter::new(&self.budget.share(2)), Spool::new(self.budget.share(2)));
        let (mut list, mut positions, mut bytes) = (ListWriter::default(), Vec::new(), [0; 2]);
        sink.begin(POSTINGS)?;
        while let Some(Reverse((key, number, mut stream, rest))) = heads.pop() {
            progress.advance(key.len() + stream.len() + 2)?;
            heads.extend(next(number, rest));
            let (mut previous, is_form) = (0, form_of_key(key).is_some());
            while let Some(row) = run::take_row(&mut stream, previous, &mut positions) {
                let kept = if is_form { &[][..] } else { &positions };
                list.push(row, positions.len() as u32, self.lengths[row as usize], kept)?;
                previous = row;
            }
            let is_complete = heads.peek().is_none_or(|Reverse((next, ..))| *next != key);
            let rows = is_complete.then(|| list.finish()).transpose()?;
            bytes = [bytes[0] + list.postings.len(), bytes[1] + list.positions.len()];
            sink.append(list.postings.drain(..).as_slice())?;
            all_positions.extend(list.positions.drain(..).as_slice())?;
            if let Some(rows) = rows {
                dictionary.push(key, rows, std::mem::take(&mut bytes))?;
            }
        }
        dictionary.finish()?;
        sink.section(POSITIONS, &all_positions)?;
        sink.section(TERMS, &dictionary.terms)?;
        Ok(sink.section(GROUPS, cast_slice(&dictionary.groups))?)
    }
}
