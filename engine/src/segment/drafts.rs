//! Writing rows to records files, each small enough to be indexed within the memory budget.

use kithdb_formats::label::Label;
use kithdb_formats::manifest::FileEntry;
use kithdb_formats::records::{RecordsWriter, Row};
use kithdb_formats::{FileKind, RowSet, Schema};
use kithdb_recovery::{Draft, IoContext, Staging};

use super::Blueprint;
use crate::{IndexInfo, Result, budget};

/// The records files of some new segments.
pub(crate) struct Drafts {
    schema: Schema,
    label: Label,
    memory: usize,
    most_rows: u32,
    open: Option<(Draft, RecordsWriter)>,
    written: Vec<Written>,
}

/// A finished records file.
pub(crate) struct Written {
    pub file: FileEntry,
    pub rows: u32,
    /// The rows whose key came again later in the file.
    pub superseded: RowSet,
}

impl Drafts {
    pub fn new(Blueprint { schema, indexes, is_hosted, .. }: Blueprint<'_>, memory: usize) -> Self {
        let label = Label::Records {
            schema,
            is_hosted,
            indexes: indexes.iter().map(IndexInfo::entry).collect(),
        };
        Self { schema, label, memory, most_rows: 0, open: None, written: Vec::new() }
            .sized_for(indexes)
    }

    /// For segments that are to get `indexes`.
    pub fn sized_for(self, indexes: &[IndexInfo]) -> Self {
        Self { most_rows: budget::segment_rows(self.memory, self.schema, indexes), ..self }
    }

    /// Spreads so many `rows` evenly, if they need several files.
    pub fn expecting(self, rows: usize) -> Self {
        let files = rows.div_ceil(self.most_rows as usize).max(1);
        Self { most_rows: rows.div_ceil(files).max(1) as u32, ..self }
    }

    /// Keeps the rows in one file, whatever the budget.
    pub fn unlimited(self) -> Self {
        Self { most_rows: u32::MAX, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_none() && self.written.is_empty()
    }

    /// Every call must be given the same `staging`.
    pub fn push(&mut self, staging: &mut Staging, row: &Row<'_>) -> Result<()> {
        let (draft, writer) = match &mut self.open {
            Some(open) => open,
            none => {
                let budget = staging.budget(budget::for_spools(self.memory));
                let mut draft = staging.draft(FileKind::Records, Some(&self.label))?;
                let writer = RecordsWriter::new(self.schema, &budget, draft.sink());
                let writer = writer.cannot("write", draft.path())?;
                none.insert((draft, writer))
            }
        };
        writer.push(draft.sink(), row).cannot("write", draft.path())?;
        if writer.rows() == self.most_rows { self.end_file() } else { Ok(()) }
    }

    /// The files, in order. None is empty.
    pub fn finish(mut self) -> Result<Vec<Written>> {
        self.end_file().map(|()| self.written)
    }

    fn end_file(&mut self) -> Result<()> {
        let Some((mut draft, writer)) = self.open.take() else { return Ok(()) };
        let rows = writer.rows();
        let superseded = writer.finish(draft.sink()).cannot("write", draft.path())?;
        self.written.push(Written { file: draft.finish()?, rows, superseded });
        Ok(())
    }
}
