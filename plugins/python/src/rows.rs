//! Records on their way into a batch or a bulk load.

use kithdb::{Batch, Error, Import, Key, Metadata, Progress, Schema, Store};
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::argument::Argument;
use crate::detach::{Watcher, briefly, watched};
use crate::fields::{Fields, fields};
use crate::key;
use crate::vectors::Vectors;

/// A `kithdb._convert.Columns`, whose columns are known to be equally long.
#[derive(FromPyObject)]
pub struct Columns<'py> {
    keys: Bound<'py, PyList>,
    #[pyo3(from_py_with = vectors)]
    vectors: Vectors<'py>,
    metadata: Option<Vec<Option<String>>>,
}

fn vectors<'py>(value: Argument<'_, 'py>) -> PyResult<Vectors<'py>> {
    Vectors::new("vectors", value)
}

/// The same records, in a form that needs no GIL.
pub struct Rows<'a> {
    schema: Schema,
    keys: Vec<Key>,
    vectors: Vec<&'a [f32]>,
    json: &'a [Option<String>],
}

impl Columns<'_> {
    pub fn rows(&self, schema: Schema) -> PyResult<Rows<'_>> {
        let json = self.metadata.as_deref().unwrap_or_default();
        Ok(Rows { schema, keys: key::many(&self.keys)?, vectors: self.vectors.rows()?, json })
    }
}

impl Rows<'_> {
    pub fn into_batch(self) -> kithdb::Result<Batch> {
        let mut batch = Batch::new();
        self.for_each(|key, vector, metadata| {
            match metadata {
                Some(metadata) => batch.put_with_metadata(key, vector, metadata),
                None => batch.put(key, vector),
            };
            Ok(())
        })?;
        Ok(batch)
    }

    fn write(self, import: &mut Import<'_>, progress: &Progress) -> kithdb::Result<()> {
        progress.begin("Writing", self.keys.len())?;
        self.for_each(|key, vector, metadata| {
            progress.advance(1)?;
            match metadata {
                Some(metadata) => import.put_with_metadata(key, vector, metadata),
                None => import.put(key, vector),
            }
        })
    }

    fn for_each(
        self,
        mut put: impl FnMut(Key, &[f32], Option<Metadata>) -> kithdb::Result<()>,
    ) -> kithdb::Result<()> {
        self.keys.into_iter().zip(self.vectors).enumerate().try_for_each(|(row, (key, vector))| {
            let metadata = metadata(row, &key, self.json.get(row).and_then(Option::as_deref))?;
            let vector = self.schema.expand(vector).map_err(|problem| Error::InvalidRecord {
                row,
                key: key.clone(),
                problem: problem.to_string(),
            })?;
            // An import counts rows from its start, but the other errors count within the block.
            put(key, &vector, metadata).map_err(|error| match error {
                Error::InvalidRecord { key, problem, .. } => {
                    Error::InvalidRecord { row, key, problem }
                }
                other => other,
            })
        })
    }
}

/// Imports an iterable of [`Columns`], all or nothing. The result has the fields of `kithdb.Imported`.
pub fn load<'py>(
    store: &Store,
    blocks: Argument<'_, 'py>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let py = blocks.py();
    let mut import = briefly(py, || store.import())?;
    for block in blocks.try_iter()? {
        let columns: Columns<'_> = block?.extract()?;
        let rows = columns.rows(store.schema())?;
        watched(py, watcher, |progress| rows.write(&mut import, progress))?;
    }
    let imported = watched(py, watcher, |progress| import.finish_with(progress))?;
    fields!(py, {
        records: imported.records,
        replaced: imported.replaced,
        repeated: imported.repeated,
    })
}

/// Parses a record's JSON text. An error says which record it was.
pub fn metadata(row: usize, key: &Key, json: Option<&str>) -> kithdb::Result<Option<Metadata>> {
    json.map(str::parse::<Metadata>).transpose().map_err(|error| Error::InvalidRecord {
        row,
        key: key.clone(),
        problem: error.to_string(),
    })
}
