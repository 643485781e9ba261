//! Arrow's values as cells.

use anyhow::{Context, Result, bail, ensure};
use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, DurationMicrosecondType,
    DurationMillisecondType, DurationNanosecondType, DurationSecondType, Float16Type, Float32Type,
    Float64Type,
};
use arrow_array::{
    Array, ArrayRef, RecordBatch, downcast_dictionary_array, downcast_integer_array,
    downcast_temporal_array,
};
use arrow_schema::{DataType, FieldRef, TimeUnit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::read::packed::narrow;
use crate::read::table::{Cell, nested};

pub fn cell(array: &dyn Array, row: usize) -> Result<Cell> {
    if array.is_null(row) {
        return Ok(Cell::Null);
    }
    // As JSON and not as text, so that bytes of an unknown type are never taken for a vector.
    let bytes = |bytes: &[u8]| Cell::Json(format!("\"{}\"", STANDARD.encode(bytes)));
    Ok(match array.data_type() {
        DataType::Null => Cell::Null,
        DataType::Boolean => Cell::Json(array.as_boolean().value(row).to_string()),
        DataType::Float16 => Cell::F32(array.as_primitive::<Float16Type>().value(row).to_f32()),
        DataType::Float32 => Cell::F32(array.as_primitive::<Float32Type>().value(row)),
        DataType::Float64 => Cell::F64(array.as_primitive::<Float64Type>().value(row)),
        DataType::Decimal32(..) => {
            Cell::Json(array.as_primitive::<Decimal32Type>().value_as_string(row))
        }
        DataType::Decimal64(..) => {
            Cell::Json(array.as_primitive::<Decimal64Type>().value_as_string(row))
        }
        DataType::Decimal128(..) => {
            Cell::Json(array.as_primitive::<Decimal128Type>().value_as_string(row))
        }
        DataType::Decimal256(..) => {
            Cell::Json(array.as_primitive::<Decimal256Type>().value_as_string(row))
        }
        DataType::Utf8 => Cell::Text(array.as_string::<i32>().value(row).into()),
        DataType::LargeUtf8 => Cell::Text(array.as_string::<i64>().value(row).into()),
        DataType::Utf8View => Cell::Text(array.as_string_view().value(row).into()),
        DataType::Binary => bytes(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => bytes(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => bytes(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(16) => uuid(array.as_fixed_size_binary().value(row)),
        DataType::FixedSizeBinary(_) => bytes(array.as_fixed_size_binary().value(row)),
        DataType::List(_) => list(array.as_list::<i32>().value(row))?,
        DataType::LargeList(_) => list(array.as_list::<i64>().value(row))?,
        DataType::ListView(_) => list(array.as_list_view::<i32>().value(row))?,
        DataType::LargeListView(_) => list(array.as_list_view::<i64>().value(row))?,
        DataType::FixedSizeList(..) => list(array.as_fixed_size_list().value(row))?,
        DataType::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            object(columns.map(|(field, values)| Ok((field.name().clone(), json(values, row)?))))?
        }
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            object((0..entries.len()).map(|at| {
                let name = match cell(entries.column(0), at)? {
                    Cell::Text(name) => name,
                    other => other.json()?.into_owned(),
                };
                Ok((name, json(entries.column(1), at)?))
            }))?
        }
        DataType::Dictionary(..) => downcast_dictionary_array! {
            array => array.key(row).map_or(Ok(Cell::Null), |key| cell(array.values(), key))?,
            _ => Cell::Null
        },
        DataType::Date32
        | DataType::Date64
        | DataType::Time32(_)
        | DataType::Time64(_)
        | DataType::Timestamp(..)
        | DataType::Duration(_) => Cell::Text(time(array, row).context("a time is out of range")?),
        other => downcast_integer_array! {
            array => Cell::Json(array.value(row).to_string()),
            _ => bail!("the type {other} is not read; --ignore-column leaves a column out")
        },
    })
}

/// The elements of an array that [`Cell::Numbers`] holds.
pub fn floats(numbers: &dyn Array) -> Result<Vec<f32>> {
    ensure!(numbers.null_count() == 0, "an element is null or NaN; values must be finite");
    ensure!(!numbers.is_empty(), "the vector is empty");
    Ok(match numbers.data_type() {
        DataType::Float16 => {
            numbers.as_primitive::<Float16Type>().values().iter().map(|x| x.to_f32()).collect()
        }
        DataType::Float32 => numbers.as_primitive::<Float32Type>().values().to_vec(),
        DataType::Float64 => {
            numbers.as_primitive::<Float64Type>().values().iter().copied().map(narrow).collect()
        }
        other => downcast_integer_array! {
            numbers => numbers.values().iter().map(|&x| x as f32).collect(),
            _ => bail!("its elements have the type {other}")
        },
    })
}

/// Each row of `batch` as a JSON object.
pub fn objects(batch: &RecordBatch) -> Result<Vec<String>> {
    let row = |row| {
        let columns = batch.schema_ref().fields().iter().zip(batch.columns());
        let field = |(field, values): (&FieldRef, &ArrayRef)| {
            Ok((
                field.name().clone(),
                json(values, row).with_context(|| format!("in the column {:?}", field.name()))?,
            ))
        };
        Ok(nested::object(&columns.map(field).collect::<Result<Vec<_>>>()?))
    };
    (0..batch.num_rows()).map(row).collect()
}

pub fn json_array(elements: &dyn Array) -> Result<String> {
    let elements = (0..elements.len()).map(|at| json(elements, at));
    Ok(format!("[{}]", elements.collect::<Result<Vec<_>>>()?.join(",")))
}

fn json(array: &dyn Array, row: usize) -> Result<String> {
    Ok(cell(array, row)?.json()?.into_owned())
}

fn list(elements: ArrayRef) -> Result<Cell> {
    let kind = elements.data_type();
    if kind.is_floating() || kind.is_integer() {
        return Ok(Cell::Numbers(elements));
    }
    json_array(&elements).map(Cell::Json)
}

fn object(fields: impl Iterator<Item = Result<(String, String)>>) -> Result<Cell> {
    Ok(Cell::Json(nested::object(&fields.collect::<Result<Vec<_>>>()?)))
}

fn uuid(bytes: &[u8]) -> Cell {
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    Cell::Text([0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &hex[group]).join("-"))
}

/// As ISO 8601, which filters compare in time order. A timestamp with a zone is given in UTC.
fn time(array: &dyn Array, row: usize) -> Option<String> {
    if let DataType::Duration(unit) = array.data_type() {
        return duration(array, row, *unit);
    }
    downcast_temporal_array! {
        array => Some(match array.data_type() {
            DataType::Timestamp(_, None) => format!("{:?}", array.value_as_datetime(row)?),
            DataType::Timestamp(..) => format!("{:?}Z", array.value_as_datetime(row)?),
            DataType::Date32 | DataType::Date64 => array.value_as_date(row)?.to_string(),
            _ => array.value_as_time(row)?.to_string(),
        }),
        _ => None
    }
}

fn duration(array: &dyn Array, row: usize, unit: TimeUnit) -> Option<String> {
    let duration = match unit {
        TimeUnit::Second => array.as_primitive::<DurationSecondType>().value_as_duration(row),
        TimeUnit::Millisecond => {
            array.as_primitive::<DurationMillisecondType>().value_as_duration(row)
        }
        TimeUnit::Microsecond => {
            array.as_primitive::<DurationMicrosecondType>().value_as_duration(row)
        }
        TimeUnit::Nanosecond => {
            array.as_primitive::<DurationNanosecondType>().value_as_duration(row)
        }
    };
    Some(duration?.to_string())
}
