//! What a store accepts. Each check returns the problem in words; the caller adds where it was.

use half::f16;
use kithdb_formats::batch::{Change, Put};
use kithdb_formats::{Dtype, KeyRef, KeyType, Packing, Schema, limits};
use kithdb_indexes::is_normalised;
use kithdb_indexes::kernels::Isa;

use crate::batch::Operation;
use crate::error::quoted;
use crate::{Error, Metadata, Result};

pub(crate) fn schema(schema: &Schema) -> Result<()> {
    if !schema.is_consistent() {
        let Schema { metric, dtype, .. } = schema;
        return Err(Error::InvalidArgument(format!(
            "{dtype} does not go with {metric}; the element type bit and the metric hamming go only with each other"
        )));
    }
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
        let packed = match schema.dtype {
            Dtype::Bit => format!(" bits, which are {} bytes when packed", schema.vector_bytes()),
            _ => String::new(),
        };
        return Err(format!("the vector has {found} dimensions, but the store has {dim}{packed}"));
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
    if schema.dtype == Dtype::Bit {
        fits(Packing::Bit, vector)
            .map_err(|problem| problem + "; take the sign of each, as in x > 0")?;
    }
    if square == 0.0 && is_normalised(schema.metric.kind()) {
        return Err("a zero vector has no direction under cosine; leave it out, or use l2".into());
    }
    Ok(square)
}

/// Checks that a vector's elements can be stored without loss, if they are stored as bytes or bits.
pub(crate) fn elements(schema: &Schema, vector: &[f32]) -> Result<(), String> {
    let fitting = schema.dtype.packing().map_or(Ok(()), |packing| fits(packing, vector));
    fitting
        .map_err(|problem| format!("{problem} as {} is; quantise it, or store f32", schema.dtype))
}

fn fits(packing: Packing, vector: &[f32]) -> Result<(), String> {
    let all_fit = Isa::best().vectorize(
        #[inline(always)]
        || vector.iter().fold(true, |all, &x| all & packing.holds(x)),
    );
    if all_fit {
        return Ok(());
    }
    let (at, (low, high)) =
        (vector.iter().take_while(|&&x| packing.holds(x)).count(), packing.range());
    Err(format!("element {at} is {}, and not a whole number from {low} to {high}", vector[at]))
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
    if schema.dtype.packing().is_some() {
        elements(schema, &put.vector)?;
        // Which makes a negative zero what it will be read back as.
        put.vector.iter_mut().for_each(|x| *x += 0.0);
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
