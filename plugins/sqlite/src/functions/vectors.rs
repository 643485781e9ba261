//! Functions of vectors alone. They have no effects, so a schema may use them anywhere.

use kithdb::{Metric, Schema, replica};
use rusqlite::Connection;
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::ValueRef;

use crate::error::{Result, invalid};
use crate::value;

const PURE: FunctionFlags = FunctionFlags::SQLITE_UTF8
    .union(FunctionFlags::SQLITE_DETERMINISTIC)
    .union(FunctionFlags::SQLITE_INNOCUOUS);

pub fn register(db: &Connection) -> Result<()> {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let name = format!("kithdb_distance_{metric}");
        db.create_scalar_function(name.as_str(), 2, PURE, move |call| distance(call, metric))?;
    }
    db.create_scalar_function("kithdb_version", 0, PURE, |_| Ok(env!("CARGO_PKG_VERSION")))?;
    db.create_scalar_function("kithdb_vector", 1, PURE, |call| {
        Ok(vector(call, 0)?.map(|vector| bytemuck::cast_slice::<_, u8>(&vector).to_vec()))
    })?;
    db.create_scalar_function("kithdb_json", 1, PURE, |call| {
        Ok(vector(call, 0)?.map(|vector| serde_json::to_string(&vector).expect("they are numbers")))
    })
}

fn distance(call: &Context<'_>, metric: Metric) -> Result<Option<f64>> {
    let (Some(first), Some(second)) = (vector(call, 0)?, vector(call, 1)?) else { return Ok(None) };
    if first.len() != second.len() {
        let (first, second) = (first.len(), second.len());
        return Err(invalid(format!(
            "the vectors have {first} and {second} dimensions; they must have the same"
        )));
    }
    replica::distance(&Schema::new(first.len(), metric), &first, &second).map(Some).map_err(invalid)
}

/// None for a null.
pub fn vector(call: &Context<'_>, at: usize) -> Result<Option<Vec<f32>>> {
    let checked = |value| {
        let vector = value::floats(value)?;
        replica::check_vector(&Schema::new(vector.len(), Metric::L2), &vector).map(|()| vector)
    };
    Some(call.get_raw(at))
        .filter(|it| *it != ValueRef::Null)
        .map(checked)
        .transpose()
        .map_err(invalid)
}
