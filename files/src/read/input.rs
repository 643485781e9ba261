//! The rows of files and folders, as one sequence.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::vec;

use anyhow::{Context, Result, anyhow, ensure};
use arrow_array::RecordBatchReader;
use kithdb::{Error, KeyType, Packing, Schema};

use super::file::{self, is_pipe, name};
use super::format::Format;
use super::source::is_standard_input;
use super::{Chosen, Hints, Layout, NoRows, Place, Reader, Reading, Row, columnar, format, parts};
use crate::phrases::{count, listed};

/// Each of its errors names the file, and the row if there is one.
pub struct Input {
    hints: Hints,
    layout: Layout,
    reader: Reader,
    /// The files up to the one that `reader` is in.
    readings: Vec<Reading>,
    waiting: vec::IntoIter<PathBuf>,
    rows_read: usize,
    can_be_read_again: bool,
    passed_over: Vec<String>,
    /// The store whose bits the rows hold packed.
    packed_for: Option<Schema>,
    /// A row that has been read to look at, and not yet given.
    peeked: Option<Row>,
}

impl Input {
    /// Opens a file or folder for its vectors alone, as queries are read.
    pub fn of_vectors(path: &Path, hints: &Hints) -> Result<Self> {
        let input = Self::open(&[path.to_owned()], &Hints { vectors_only: true, ..hints.clone() })?;
        let mut input = input.with_context(|| format!("{}: {NoRows}", name(path)))?;
        hints.schema.map_or(Ok(()), |schema| input.read_for(schema))?;
        Ok(input)
    }

    /// Gives `None` for a table without rows.
    pub fn of_batches(batches: Box<dyn RecordBatchReader>, hints: &Hints) -> Result<Option<Self>> {
        const NAME: &str = "the frame";
        let reader = match columnar::of_frame(batches, hints) {
            Err(error) if error.is::<NoRows>() => return Ok(None),
            reader => reader.context(NAME)?,
        };
        let reading = Reading {
            file: NAME.to_owned(),
            format: Format::Arrow,
            rows: 0,
            chosen: reader.chosen(),
            warnings: Vec::new(),
        };
        Ok(Some(Self::starting_with(reading, reader, hints)))
    }

    fn starting_with(reading: Reading, reader: Reader, hints: &Hints) -> Self {
        let (waiting, passed_over, layout) = (Vec::new().into_iter(), Vec::new(), reader.layout());
        Self {
            hints: hints.clone(),
            layout,
            reader,
            readings: vec![reading],
            waiting,
            rows_read: 0,
            can_be_read_again: false,
            passed_over,
            packed_for: None,
            peeked: None,
        }
    }

    /// Gives `None` if the files are exports of no records. Any others must have a row between them.
    pub fn open(paths: &[PathBuf], hints: &Hints) -> Result<Option<Self>> {
        let (mut files, mut passed_over) = (Vec::new(), Vec::new());
        for path in paths {
            if path.is_dir() && !is_standard_input(path) {
                let (parts, others) =
                    parts::list(path, hints.format).with_context(|| name(path))?;
                files.extend(parts);
                passed_over.extend(others.iter().map(|path| name(path)));
            } else {
                files.push(path.clone());
            }
        }
        let can_be_read_again = !files.iter().any(|path| is_pipe(path));
        let are_empty_exports = files.iter().all(|path| file::is_empty_export(path));
        files.retain(|path| !(are_empty_exports && file::has_no_lines(path)));
        let mut waiting = files.into_iter();
        let Some((reading, reader)) = file::open_next(&mut waiting, hints)? else {
            let names: Vec<_> = paths.iter().map(|path| name(path)).collect();
            ensure!(are_empty_exports, "{}: {NoRows}", names.join(", "));
            return Ok(None);
        };
        let mut input = Self {
            waiting,
            can_be_read_again,
            passed_over,
            ..Self::starting_with(reading, reader, hints)
        };
        input.survey()?;
        Ok(Some(input))
    }

    /// A mistake at the top of the last file should not cost the reading of all the others. A pipe
    /// can be opened only once and an archive may be slow to open, so those wait for their turn.
    fn survey(&mut self) -> Result<()> {
        for path in self.waiting.as_slice() {
            if is_pipe(path) || format::is_named_as_compressed(path) && path.exists() {
                self.layout.rows = None;
            } else if let Some((reading, reader)) = file::open(path, &self.hints)? {
                let Layout { rows, keys, .. } = self.check_agreement(&reading, &reader)?;
                self.layout.rows = self.layout.rows.zip(rows).map(|(a, b)| a.saturating_add(b));
                self.layout.keys = keys.filter(|&keys| keys == KeyType::Str).or(self.layout.keys);
            }
        }
        self.layout.rows = self.layout.rows.filter(|_| self.hints.max_rows.is_none());
        Ok(())
    }

    fn check_agreement(
        &self,
        Reading { file, chosen, .. }: &Reading,
        reader: &Reader,
    ) -> Result<Layout> {
        let (layout, first) = (reader.layout(), &self.readings[0]);
        same_dim(file, layout.dim, &first.file, self.layout.dim)?;
        // Keys of two origins could collide, and rows would be lost.
        let origin = |chosen: &Chosen| match &chosen.key_column {
            Some(column) => format!("keys in {:?}", column.to_lowercase()),
            None => "no keys".to_owned(),
        };
        let (found, expected) = (origin(chosen), origin(&first.chosen));
        ensure!(
            found == expected || self.hints.vectors_only,
            "{file} has {found}, but {} has {expected}; give --key-column, or import them one by one",
            first.file
        );
        Ok(layout)
    }

    /// That of all the files together.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The rows read so far, which is also the number of the next.
    pub fn rows_read(&self) -> usize {
        self.rows_read
    }

    /// How each file so far was understood.
    pub fn readings(&self) -> &[Reading] {
        &self.readings
    }

    /// What was chosen and left out so far, for people.
    pub fn sentences(&self) -> Vec<String> {
        let others = &self.passed_over;
        let others = (!others.is_empty()).then(|| {
            format!("Passed over {}: {}.", count(others.len(), "other file"), listed(others))
        });
        Reading::sentences(&self.readings).into_iter().chain(others).collect()
    }

    /// The files in a folder that are not among its parts.
    pub fn passed_over(&self) -> &[String] {
        &self.passed_over
    }

    /// A pipe cannot.
    pub fn can_be_read_again(&self) -> bool {
        self.can_be_read_again
    }

    /// Goes on to the next file at the end of one.
    pub fn next_row(&mut self) -> Result<Option<Row>> {
        let Some(mut row) = self.take_row()? else { return Ok(None) };
        if let Some(schema) = self.packed_for {
            row.vector = schema.expand(&row.vector).map_err(|it| self.blame_latest(it))?.into();
        }
        Ok(Some(row))
    }

    /// The bits of each vector, if they are bits. They are packed if the first row has more than zeros and ones.
    pub fn bits(&mut self) -> Result<usize> {
        self.peeked = self.take_row()?;
        let is_packed = |row: &Row| !row.vector.iter().all(|&x| Packing::Bit.holds(x));
        let is_bytes = |row: &Row| row.vector.iter().all(|x| x.fract() == 0.0);
        let is_packed = self.peeked.as_ref().is_some_and(|row| is_packed(row) && is_bytes(row));
        Ok(self.layout.dim * if is_packed { 8 } else { 1 })
    }

    fn take_row(&mut self) -> Result<Option<Row>> {
        if let Some(row) = self.peeked.take() {
            return Ok(Some(row));
        }
        loop {
            let latest = self.readings.len() - 1;
            if self.hints.max_rows != Some(self.readings[latest].rows as u64) {
                let row = self.reader.next_row();
                if let Some(row) =
                    row.map_err(|error| self.blame_at(self.rows_read, true, error))?
                {
                    self.readings[latest].rows += 1;
                    self.rows_read += 1;
                    return Ok(Some(row));
                }
            }
            self.readings[latest].warnings = self.reader.warnings();
            let Some((reading, reader)) = file::open_next(&mut self.waiting, &self.hints)? else {
                return Ok(None);
            };
            self.check_agreement(&reading, &reader)?;
            self.readings.push(reading);
            self.reader = reader;
        }
    }

    /// The vectors of the next `most` rows, or of all that are left.
    pub fn next_vectors(&mut self, most: usize) -> Result<Vec<Vec<f32>>> {
        let rows = std::iter::from_fn(|| self.next_row().transpose());
        rows.take(most).map(|row| Ok(row?.vector)).collect()
    }

    /// An error about one of the rows, counted from 0 over all the files.
    pub fn blame(&self, row: usize, problem: impl Display) -> anyhow::Error {
        self.blame_at(row, false, problem)
    }

    /// An error about the row that has just been given.
    pub fn blame_latest(&self, problem: impl Display) -> anyhow::Error {
        self.blame_at(self.rows_read - 1, true, problem)
    }

    fn blame_at(&self, mut row: usize, is_latest: bool, problem: impl Display) -> anyhow::Error {
        let mut part = 0;
        while part + 1 < self.readings.len() && row >= self.readings[part].rows {
            row -= self.readings[part].rows;
            part += 1;
        }
        let place = Place { row, line: self.reader.line().filter(|_| is_latest) };
        anyhow!("{}, {place}: {problem:#}", self.readings[part].file)
    }

    /// The failure of a search whose queries were the rows from `first` on.
    pub fn blame_query(&self, first: usize, error: Error) -> anyhow::Error {
        match error {
            Error::InvalidQuery { query, problem, .. } => self.blame(first + query, problem),
            error => error.into(),
        }
    }

    /// Fails unless the vectors have the dimension of a store. Its packed bits are unpacked from now on.
    pub fn read_for(&mut self, schema: Schema) -> Result<()> {
        self.packed_for = Some(schema).filter(|it| it.takes_as_packed(self.layout.dim));
        let found = self.packed_for.map_or(self.layout.dim, |schema| schema.dim);
        same_dim(&self.readings[0].file, found, "the store", schema.dim)
    }
}

fn same_dim(file: &str, found: usize, other: &str, dim: usize) -> Result<()> {
    ensure!(found == dim, "{file}: its vectors have {found} dimensions, but {other} has {dim}");
    Ok(())
}
