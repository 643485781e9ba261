//! Files with columns. The first rows show what each column is for; then all are read alike.

mod cell;
mod dates;
mod dimensions;
mod key;
mod metadata;
pub mod names;
pub mod nested;
mod profile;
mod roles;
mod types;
pub mod written;

use std::collections::VecDeque;

use anyhow::{Context, Result, anyhow, ensure};
use kithdb::KeyType;

pub use self::cell::Cell;
use self::nested::Lift;
use self::profile::Profile;
use self::roles::{ColumnRole, Roles};
pub use self::types::ColumnType;
use self::types::Types;
use super::{Chosen, Hints, Layout, NoRows, Place, Reader, Row, RowReader, checked_dim};

/// The first rows decide what each column is for, and are held until then: so many, or so many bytes of them.
const SAMPLE_ROWS: u64 = 1000;
const SAMPLE_BYTES: usize = 8 << 20;

/// The cells that one row has, each with the position of its column.
pub type Cells = Vec<(usize, Cell)>;

/// What a file says of itself.
#[derive(Default)]
pub struct Columns {
    /// In JSON, a later row can add to these.
    pub names: Vec<String>,
    /// The file has no header, so the names are positions.
    pub are_unnamed: bool,
    /// The column that was a data frame's index.
    pub index: Option<usize>,
    pub rows: Option<u64>,
    /// The dimension, for a file that tells it even when it has no rows.
    pub dim: Option<usize>,
    pub notes: Vec<String>,
    /// Whether PostgreSQL seems to have written it.
    pub is_from_postgres: bool,
}

impl Columns {
    pub fn named(names: Vec<String>) -> Self {
        Self { names, ..Self::default() }
    }
}

pub trait Table {
    fn columns(&mut self) -> &mut Columns;

    fn next_cells(&mut self) -> Result<Option<Cells>>;

    /// As [`RowReader::line`].
    fn line(&self) -> Option<u64> {
        None
    }

    /// As [`RowReader::warnings`].
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

pub(super) fn open(table: impl Table + 'static, hints: &Hints) -> Result<Reader> {
    Ok(Box::new(Rows::open(Box::new(table), hints)?))
}

/// A row that was read ahead, and its line.
type Sampled = (Cells, Option<u64>);

struct Rows {
    table: Box<dyn Table>,
    sample: VecDeque<Sampled>,
    lifts: Vec<Lift>,
    roles: Roles,
    types: Types,
    rows_read: usize,
    layout: Layout,
    hints: Hints,
    line: Option<u64>,
}

impl Rows {
    fn open(mut table: Box<dyn Table>, hints: &Hints) -> Result<Self> {
        let mut sample = read_sample(table.as_mut(), hints)?;
        let columns = table.columns();
        ensure!(!sample.is_empty() || columns.dim.is_some(), NoRows);
        let lifts =
            sample.front().map_or(Vec::new(), |(first, _)| Lift::plan(columns, first, hints));
        for (cells, _) in &mut sample {
            lifts.iter().for_each(|lift| lift.apply(cells));
        }
        let profiles = Profile::of_columns(&columns.names, sample.iter().map(|(cells, _)| cells));
        let mut roles = Roles::assign(columns, profiles, hints)?;
        let kept = if hints.vectors_only { Vec::new() } else { roles.with(ColumnRole::Metadata) };
        let types = Types::choose(
            columns,
            &kept,
            &Vec::from_iter(sample.iter().map(|(cells, _)| cells)),
            hints,
            &mut roles.chosen.notes,
        )?;
        let dim = match (&roles.vector[..], sample.front()) {
            ([_], Some((cells, line))) => {
                roles.vector_of(cells, &columns.names).context(Place { row: 0, line: *line })?.len()
            }
            (dimensions, _) => columns.dim.unwrap_or(dimensions.len()),
        };
        let keys = roles.key.filter(|_| !hints.vectors_only).map(|column| {
            if roles.profiles[column].has_text_keys() { KeyType::Str } else { KeyType::Int }
        });
        let layout = Layout { dim: checked_dim(dim)?, rows: columns.rows, keys };
        Ok(Self {
            table,
            sample,
            lifts,
            roles,
            types,
            rows_read: 0,
            layout,
            hints: hints.clone(),
            line: None,
        })
    }

    fn next_cells(&mut self) -> Result<Option<Cells>> {
        if let Some((cells, line)) = self.sample.pop_front() {
            self.line = line;
            return Ok(Some(cells));
        }
        let cells = self.table.next_cells();
        self.line = self.table.line();
        let mut cells = cells?;
        if let Some(cells) = &mut cells {
            self.lifts.iter().for_each(|lift| lift.apply(cells));
        }
        Ok(cells)
    }
}

fn read_sample(table: &mut dyn Table, hints: &Hints) -> Result<VecDeque<Sampled>> {
    let most = hints.max_rows.unwrap_or(SAMPLE_ROWS).clamp(1, SAMPLE_ROWS) as usize;
    let (mut sample, mut bytes) = (VecDeque::new(), 0);
    while sample.len() < most && bytes < SAMPLE_BYTES {
        let cells =
            table.next_cells().with_context(|| Place { row: sample.len(), line: table.line() })?;
        let Some(cells) = cells else { break };
        bytes += cells.iter().map(|(_, cell)| cell.bytes()).sum::<usize>();
        sample.push_back((cells, table.line()));
    }
    Ok(sample)
}

impl RowReader for Rows {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        let Some(cells) = self.next_cells()? else { return Ok(None) };
        self.roles.admit(&self.table.columns().names, &self.hints);
        let (roles, names) = (&self.roles, &self.table.columns().names);
        let vector = roles.vector_of(&cells, names)?;
        let (found, dim) = (vector.len(), self.layout.dim);
        ensure!(found == dim, "the vector has {found} dimensions, but row 0 has {dim}");
        if self.hints.vectors_only {
            return Ok(Some(vector.into()));
        }
        let key = roles.key.map(|column| {
            let cell = cell_in(&cells, column);
            key::read(cell, &roles.profiles[column], self.hints.keys)
                .map_err(|problem| anyhow!("in {:?}, {problem}", names[column]))
        });
        let kept = cells.iter().filter(|(column, _)| roles.of(*column) == ColumnRole::Metadata);
        let row = self.rows_read;
        self.rows_read += 1;
        let fields = kept.map(|(column, cell)| {
            let name = names[*column].as_str();
            Ok((name, cell, self.types.convert(*column, name, row, cell)?))
        });
        Ok(Some(Row { key: key.transpose()?, vector, metadata: metadata::assemble(fields)? }))
    }

    fn chosen(&self) -> Chosen {
        self.roles.chosen.clone()
    }

    fn warnings(&self) -> Vec<String> {
        self.table.warnings().into_iter().chain(self.types.warnings()).collect()
    }

    fn line(&self) -> Option<u64> {
        self.line
    }
}

/// The cell that a row has in a column. One that it lacks is null.
fn cell_in(cells: &Cells, column: usize) -> &Cell {
    cells.iter().find(|(at, _)| *at == column).map_or(&Cell::Null, |(_, cell)| cell)
}
