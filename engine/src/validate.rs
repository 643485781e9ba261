//! What a store accepts. Each check returns the problem in words; the caller adds where it was.

use half::f16;
use kithdb_formats::batch::{Change, Put};
use kithdb_formats::{Dtype, KeyRef, KeyType, Schema, limits};
use kithdb_indexes::is_normalised;
use kithdb_indexes::kernels::Isa;

use crate::batch::Operation;
use crate::error::quoted;
use crate::{Error, Metadata, Result};

pub(crate) fn schema(schema: &Schema) -> Result<()> {
    if (1..=limits::DIMENSIONS).contains(&schema.dim) {
        return Ok(());
    }
    let (dim, limit) = (schema.dim, limits::DIMENSIONS);
    Err(Error::InvalidArgument(format!("a store has from 1 to {limit} dimensions, not {dim}")))
}

/// A name has to be safe to print, to type as an argument of the command, and to give to a folder.
pub(crate) fn name(what: &str, name: &str) -> Result<()> {
    const MOST: usize = 64;
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    if (1..=MOST).contains(&name.len())
        && name.bytes().all(is_allowed)
        && !name.starts_with(['-', '.'])
    {
        return Ok(());
    }
    Err(Error::InvalidArgument(format!(
        "{} cannot name {what}; use 1 to {MOST} ASCII letters, digits, '_', '.' and '-', with no '-' or '.' first",
        quoted(&name.into())
    )))
}

pub(crate) fn key(schema: &Schema, key: KeyRef<'_>) -> Result<(), String> {
    match (schema.keys, key) {
        (KeyType::Int, KeyRef::Str(_)) => Err("this store's keys are integers, not strings".into()),
        (KeyType::Str, KeyRef::Int(_)) => Err("this store's keys are strings, not integers".into()),
        (_, KeyRef::Str(key)) if key.len() > limits::KEY_BYTES => Err(format!(
            "the key has {} bytes; the limit is {} (1 KiB)",
            key.len(),
            limits::KEY_BYTES
        )),
        _ => Ok(()),
    }
}

/// Checks a vector or a query, and returns its squared length.
pub(crate) fn vector(schema: &Schema, vector: &[f32]) -> Result<f64, String> {
    if vector.len() != schema.dim {
        let (found, dim) = (vector.len(), schema.dim);
        return Err(format!("the vector has {found} dimensions, but the store has {dim}"));
    }
    let square = Isa::best().dot(vector, vector);
    if square.is_nan() || square > f64::from(f32::MAX) {
        return Err(match vector.iter().position(|x| !x.is_finite()) {
            Some(at) if vector[at].is_nan() => {
                format!("element {at} is NaN; values must be finite")
            }
            Some(at) => format!("element {at} is infinite; values must be finite"),
            None => "the squares of the values overflow f32; scale the vectors down".into(),
        });
    }
    if square == 0.0 && is_normalised(schema.metric.kind()) {
        return Err("a zero vector has no direction under cosine; leave it out, or use l2".into());
    }
    Ok(square)
}

/// Checks a record, and rounds its vector to what the store will keep.
pub(crate) fn put(schema: &Schema, put: &mut Put) -> Result<(), String> {
    key(schema, (&put.key).into())?;
    vector(schema, &put.vector)?;
    if schema.dtype == Dtype::F16 {
        for (at, x) in put.vector.iter_mut().enumerate() {
            let rounded = f16::from_f32(*x);
            if rounded.is_infinite() {
                return Err(format!("element {at} ({x}) overflows f16; scale it, or store f32"));
            }
            *x = rounded.to_f32();
        }
        vector(schema, &put.vector).map_err(|problem| format!("rounded to f16, {problem}"))?;
    }
    metadata(&mut put.metadata)
}

fn metadata(metadata: &mut Option<Box<str>>) -> Result<(), String> {
    metadata.iter_mut().try_for_each(patch)
}

/// A patch keeps the rules of metadata.
pub(crate) fn patch(text: &mut Box<str>) -> Result<(), String> {
    *text = Metadata::checked(text)?.into_text();
    Ok(())
}

/// Checks the change at position `row` of its batch.
pub(crate) fn change(schema: &Schema, row: usize, change: &mut Change) -> Result<()> {
    let checked = match change {
        Change::Put(record) => put(schema, record),
        Change::Delete(deleted) => key(schema, (&*deleted).into()),
    };
    checked.map_err(|problem| Error::InvalidRecord { row, key: change.key().clone(), problem })
}

/// Checks all that can be checked of a batch without looking at the store.
pub(crate) fn operations(schema: &Schema, operations: &mut [Operation]) -> Result<()> {
    operations.iter_mut().enumerate().try_for_each(|(row, operation)| match operation {
        Operation::Change(plain) => change(schema, row, plain),
        Operation::SetMetadata(changed, text) => (key(schema, (&*changed).into())
            .and_then(|()| metadata(text)))
        .map_err(|problem| Error::InvalidRecord { row, key: changed.clone(), problem }),
        Operation::UpdateMetadata(changed, text) => key(schema, (&*changed).into())
            .and_then(|()| patch(text))
            .map_err(|problem| Error::InvalidRecord { row, key: changed.clone(), problem }),
        Operation::UpdateWhere(filter, text) => {
            filter.check(schema).and_then(|()| patch(text).map_err(Error::InvalidArgument))
        }
        Operation::DeleteWhere(filter) => filter.check(schema),
    })
}
