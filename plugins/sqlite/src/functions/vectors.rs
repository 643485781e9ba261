//! Functions of vectors alone. They have no effects, so a schema may use them anywhere.
//!
//! A blob does not tell the type of its elements. It is `float` unless a last argument names another.

use kithdb::{Dtype, Metric, Schema, replica};
use rusqlite::Connection;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::ValueRef;

use crate::error::{Result, invalid};
use crate::value;

const PURE: FunctionFlags = FunctionFlags::SQLITE_UTF8
    .union(FunctionFlags::SQLITE_DETERMINISTIC)
    .union(FunctionFlags::SQLITE_INNOCUOUS);

pub fn register(db: &Connection) -> Result<()> {
    db.create_scalar_function("kithdb_version", 0, PURE, |_| Ok(env!("CARGO_PKG_VERSION")))?;
    db.create_scalar_function("kithdb_distance_hamming", 2, PURE, |call| {
        distance(call, Metric::Hamming, Dtype::Bit)
    })?;
    for types in [0, 1] {
        for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
            let name = format!("kithdb_distance_{metric}");
            db.create_scalar_function(name.as_str(), 2 + types, PURE, move |call| {
                distance(call, metric, element_type(call, 2)?)
            })?;
        }
        db.create_scalar_function("kithdb_vector", 1 + types, PURE, |call| blob(call))?;
        db.create_scalar_function("kithdb_json", 1 + types, PURE, |call| {
            let vector = vector(call, 0, element_type(call, 1)?)?;
            Ok(vector.map(|vector| serde_json::to_string(&vector).expect("they are numbers")))
        })?;
    }
    Ok(())
}

fn distance(call: &Context<'_>, metric: Metric, dtype: Dtype) -> Result<Option<f64>> {
    let (Some(first), Some(second)) = (vector(call, 0, dtype)?, vector(call, 1, dtype)?) else {
        return Ok(None);
    };
    if first.len() != second.len() {
        let (first, second) = (first.len(), second.len());
        return Err(invalid(format!(
            "the vectors have {first} and {second} dimensions; they must have the same"
        )));
    }
    replica::distance(&Schema::new(first.len(), metric), &first, &second).map(Some).map_err(invalid)
}

fn blob(call: &Context<'_>) -> Result<Option<Vec<u8>>> {
    let dtype = element_type(call, 1)?;
    let Some(vector) = vector(call, 0, dtype)? else { return Ok(None) };
    let schema = Schema::new(vector.len(), Metric::L2).dtype(dtype);
    replica::check_elements(&schema, &vector).map_err(invalid)?;
    Ok(Some(schema.pack(&vector)))
}

fn element_type(call: &Context<'_>, at: usize) -> Result<Dtype> {
    if at == call.len() {
        return Ok(Dtype::F32);
    }
    value::element_type(&call.get::<String>(at)?.to_ascii_lowercase()).map_err(invalid)
}

/// None for a null.
fn vector(call: &Context<'_>, at: usize, dtype: Dtype) -> Result<Option<Vec<f32>>> {
    let vector = match call.get_raw(at) {
        ValueRef::Null => return Ok(None),
        ValueRef::Blob(bytes) if dtype != Dtype::F32 => {
            let dim = bytes.len() * if dtype == Dtype::Bit { 8 } else { 1 };
            Schema::new(dim, Metric::L2).dtype(dtype).unpack(bytes).map_err(|it| it.to_string())
        }
        value => value::floats(value),
    };
    let checked = |vector: Vec<f32>| {
        replica::check_vector(&Schema::new(vector.len(), Metric::L2), &vector).map(|()| vector)
    };
    vector.and_then(checked).map(Some).map_err(invalid)
}
