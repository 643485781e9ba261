//! Moving rows from files into a store.

use anyhow::{Context, Result, ensure};
use kithdb::{Error, Import, Key, Progress, Snapshot, Store};

use super::Loaded;
use super::keys::Keys;
use super::smaller::SmallerTypes;
use crate::phrases::quoted;
use crate::read::{Input, Row};

/// How a load has ended, unless it has failed.
pub enum Outcome {
    /// Every row is stored.
    Loaded(Loaded),
    /// Nothing was stored, because a key turned out to be text.
    NeedsTextKeys(anyhow::Error),
}

/// Imports every row in one step, or none. There is no `input` if the files have no rows.
pub fn load(store: &Store, mut input: Option<&mut Input>, progress: &Progress) -> Result<Outcome> {
    input.iter_mut().try_for_each(|input| input.read_for(store.schema()))?;
    let (before, mut smaller) = (store.snapshot(), SmallerTypes::than(store.schema()));
    let (mut keys, mut import, mut files) =
        (Keys::after(&before, store.memory_budget())?, store.import()?, 0);
    while let Some(input) = &mut input {
        let row = input.next_row();
        // Before the row's own error, because Ctrl-C may have ended the program that fed a pipe, which
        // looks like the end of the file or like damage. Opening a file can be a stage of its own.
        if std::mem::replace(&mut files, input.readings().len()) < files {
            progress
                .begin("Reading", input.layout().rows.unwrap_or(0) as usize)
                .map_err(Error::from)?;
            progress.advance(input.rows_read().saturating_sub(1)).map_err(Error::from)?;
        }
        progress.advance(matches!(row, Ok(Some(_))).into()).map_err(Error::from)?;
        let Some(mut row) = row? else { break };
        smaller.see(&row.vector);
        let key = match row.key.take().map(|key| keys.convert(key)) {
            None => keys.next_number(),
            Some(Ok(key)) => check_key(&key, &mut keys, &before, input).map(|()| key),
            Some(Err(text)) => return Ok(Outcome::NeedsTextKeys(input.blame_latest(text))),
        };
        put(&mut import, key.map_err(|problem| input.blame_latest(problem))?, row, input)?;
    }
    keys.stop_watching();
    let (files, passed_over) =
        input.map(|it| (it.readings().to_vec(), it.passed_over().to_vec())).unwrap_or_default();
    let (imported, numbered, repeated_keys) =
        (import.finish_with(progress)?, keys.numbered, keys.repeated);
    let would_fit = smaller.smallest();
    Ok(Outcome::Loaded(Loaded { imported, numbered, repeated_keys, files, passed_over, would_fit }))
}

/// A column that was only guessed to hold the keys may not cost any row, new or stored.
fn check_key(key: &Key, keys: &mut Keys, before: &Snapshot, input: &Input) -> Result<()> {
    let chosen = &input.readings().last().context("there is no file")?.chosen;
    let guessed_column = chosen.key_column.as_deref().filter(|_| chosen.key_is_a_guess);
    if let Some(column) = guessed_column {
        ensure!(
            before.is_empty() || before.get(key)?.is_none(),
            "{} in {column:?}, which was taken for the keys, would replace a stored record; number \
             the rows with --key-column none, or allow that with --key-column {column:?}",
            quoted(key)
        );
    }
    keys.watch(key, guessed_column)
}

/// Puts the row that `input` has just given.
fn put(import: &mut Import<'_>, key: Key, row: Row, input: &Input) -> Result<()> {
    let stored = match row.metadata {
        Some(metadata) => import.put_with_metadata(key, &row.vector, metadata),
        None => import.put(key, &row.vector),
    };
    stored.map_err(|error| match error {
        Error::InvalidRecord { problem, .. } => input.blame_latest(problem),
        error => error.into(),
    })
}
