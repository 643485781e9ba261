//! Which column is the key, which the vector, and which are metadata.

use std::collections::HashSet;

use anyhow::{Context, Result, bail, ensure};

use super::names::{self, listed_at};
use super::{Cell, Cells, Columns, Profile, cell_in, dimensions};
use crate::read::{Chosen, Hints};

#[derive(Clone, Copy, PartialEq)]
pub enum ColumnRole {
    Key,
    Vector,
    Metadata,
    Ignored,
}

pub struct Roles {
    by_column: Vec<ColumnRole>,
    pub key: Option<usize>,
    /// One column of whole vectors, or a column for each dimension.
    pub vector: Vec<usize>,
    pub profiles: Vec<Profile>,
    pub chosen: Chosen,
}

impl Roles {
    pub fn assign(columns: &Columns, profiles: Vec<Profile>, hints: &Hints) -> Result<Self> {
        let names = &columns.names;
        let mut seen = HashSet::new();
        if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
            bail!("two columns have the name {name:?}; rename one");
        }
        let mut roles = Self {
            by_column: vec![ColumnRole::Metadata; names.len()],
            key: None,
            vector: Vec::new(),
            profiles,
            chosen: Chosen { notes: columns.notes.clone(), ..Chosen::default() },
        };
        roles.give(ColumnRole::Ignored, &names::find_present(names, &hints.ignore_column));
        if let Some(wanted) = &hints.vector_column {
            roles.vector = names::find_all(names, wanted)?;
            roles.give(ColumnRole::Vector, &roles.vector.clone());
        }
        roles.key = match hints.named_key() {
            Some(wanted) => Some(names::find(names, wanted)?),
            None if hints.key_column.is_some() => None,
            None => roles.find_key(columns, hints)?,
        };
        ensure!(
            roles.key.is_none_or(|key| roles.of(key) != ColumnRole::Vector),
            "--key-column and --vector-column name the same column"
        );
        roles.give(ColumnRole::Key, roles.key.clone().as_slice());
        roles.drop_row_numbers(columns);
        if roles.vector.is_empty() {
            roles.vector =
                dimensions::find(columns, &roles.with(ColumnRole::Metadata), &roles, hints)?;
            roles.give(ColumnRole::Vector, &roles.vector.clone());
        }
        roles.describe(names, hints);
        Ok(roles)
    }

    /// Takes in the columns that have appeared since the first rows. They are metadata, or ignored.
    pub fn admit(&mut self, names: &[String], hints: &Hints) {
        let known = self.by_column.len();
        if names.len() > known && !hints.ignore_column.is_empty() {
            self.by_column.resize(names.len(), ColumnRole::Metadata);
            let mut ignored = names::find_present(names, &hints.ignore_column);
            ignored.retain(|&column| column >= known);
            self.give(ColumnRole::Ignored, &ignored);
        }
    }

    pub fn of(&self, column: usize) -> ColumnRole {
        self.by_column.get(column).copied().unwrap_or(ColumnRole::Metadata)
    }

    pub fn vector_of(&self, cells: &Cells, names: &[String]) -> Result<Vec<f32>> {
        let about = |column: usize| move || format!("in {:?}", names[column]);
        match self.vector[..] {
            [column] if self.profiles[column].holds_bit_strings() => cell_in(cells, column)
                .bits()
                .context("it is no string of bits, as the first rows are")
                .with_context(about(column)),
            [column] if !self.profiles[column].holds_numbers() => {
                cell_in(cells, column).vector().with_context(about(column))
            }
            _ => {
                let mut by_column = vec![&Cell::Null; self.by_column.len()];
                for (column, cell) in
                    cells.iter().filter(|(at, _)| self.of(*at) == ColumnRole::Vector)
                {
                    by_column[*column] = cell;
                }
                let element =
                    |&column: &usize| by_column[column].element().with_context(about(column));
                self.vector.iter().map(element).collect()
            }
        }
    }

    fn give(&mut self, role: ColumnRole, columns: &[usize]) {
        columns.iter().for_each(|&column| self.by_column[column] = role);
    }

    pub fn with(&self, role: ColumnRole) -> Vec<usize> {
        (0..self.by_column.len()).filter(|&column| self.of(column) == role).collect()
    }

    fn find_key(&mut self, columns: &Columns, hints: &Hints) -> Result<Option<usize>> {
        let (names, free) = (&columns.names, self.with(ColumnRole::Metadata));
        let those = |test: &dyn Fn(&str, &Profile, usize) -> bool| -> Vec<usize> {
            free.iter().copied().filter(|&at| test(&names[at], &self.profiles[at], at)).collect()
        };
        // In the replies to a batch of requests, `id` is the service's and `custom_id` the user's.
        let is_batch = ["custom_id", "response"].iter().all(|it| names.contains(&(*it).to_owned()));
        let named =
            those(&|name, _, _| if is_batch { name == "custom_id" } else { names::is_key(name) });
        match named[..] {
            [] => {}
            [only] => return Ok(Some(only)),
            [first, ..] if hints.vectors_only => return Ok(Some(first)),
            _ => bail!(
                "any of {} could be the key; choose with --key-column",
                listed_at(names, &named)
            ),
        }
        let is_distinct = |profile: &Profile| {
            profile.filled > 0 && !profile.has_repeats && !profile.holds_vectors()
        };
        let likely = those(&|name, profile, _| names::may_be_key(name) && is_distinct(profile));
        let has_lists = self.profiles.iter().any(Profile::holds_vectors);
        let index = those(&|name, profile, at| {
            let is_no_dimension = !profile.has_a_number() || has_lists && !profile.has_fractions();
            let is_label = at == 0 && columns.are_unnamed && is_no_dimension;
            (is_label || columns.index == Some(at) || names::is_unnamed_index(name))
                && is_distinct(profile)
        });
        let guess = match (&likely[..], &index[..]) {
            (&[only], _) | ([], &[only]) => Some(only),
            _ => None,
        };
        self.chosen.key_is_a_guess = guess.is_some();
        Ok(guess)
    }

    /// An unnamed index of numbers that is not the key says nothing, and must not be a dimension.
    fn drop_row_numbers(&mut self, columns: &Columns) {
        let mut unnamed = self.with(ColumnRole::Metadata);
        unnamed.retain(|&at| {
            names::is_unnamed_index(&columns.names[at]) && self.profiles[at].holds_numbers()
        });
        self.give(ColumnRole::Ignored, &unnamed);
    }

    fn describe(&mut self, names: &[String], hints: &Hints) {
        let vector = match self.vector[..] {
            [first, _, .., last] if self.vector.iter().copied().eq(first..=last) => {
                format!("{}..{}", names[first], names[last])
            }
            _ => self.vector.iter().map(|&at| names[at].as_str()).collect::<Vec<_>>().join(","),
        };
        self.chosen.vector_column = Some(vector);
        if matches!(self.vector[..], [column] if self.profiles[column].holds_bit_strings()) {
            self.chosen.notes.push("each bit is a dimension".to_owned());
        }
        if hints.vectors_only {
            return;
        }
        self.chosen.key_column = self.key.map(|column| names[column].clone());
        // A column that is gone from every row held nothing but the vector.
        let kept =
            self.with(ColumnRole::Metadata).into_iter().filter(|&at| self.profiles[at].is_present);
        self.chosen.metadata_columns = kept.map(|column| names[column].clone()).collect();
        let ignored = self.with(ColumnRole::Ignored);
        if !ignored.is_empty() {
            self.chosen.notes.push(format!("left out {}", listed_at(names, &ignored)));
        }
    }
}
