//! The keyword arguments of `kithdb.create` and `kithdb.open`.

use std::time::Duration;

use kithdb::{Options, Schema};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::argument::{choice, count, flag, number};
use crate::error::{ArgumentError, ArgumentTypeError};

/// An option that is `None` keeps the engine's default.
pub fn options(given: &Bound<'_, PyDict>) -> PyResult<Options> {
    let mut given = given.iter().filter(|(_, value)| !value.is_none());
    given.try_fold(Options::new(), |options, (name, value)| {
        Ok(match name.extract()? {
            name @ "index" => options.index(choice(name, &value)?),
            name @ "read_only" => options.read_only(flag(name, &value)?),
            name @ "shared" => options.shared(flag(name, &value)?),
            name @ "follow" => options.follow(flag(name, &value)?),
            name @ "threads" => options.threads(count(name, &value)?),
            name @ "memory" => options.memory(count(name, &value)?),
            name @ "background" => options.background(flag(name, &value)?),
            name @ "tail_rows" => options.tail_rows(count(name, &value)?),
            name @ "unsynced_commits" => options.unsynced_commits(flag(name, &value)?),
            name @ "audit" => options.audit(choice(name, &value)?),
            name @ "overwrite" => options.overwrite(flag(name, &value)?),
            name @ "metric" => options.assume_metric(choice(name, &value)?),
            // It comes with a way to cancel the wait.
            "timeout" => options,
            name => return Err(ArgumentTypeError::new_err(format!("unknown option {name:?}"))),
        })
    })
}

/// The option `timeout`, unless there is to be no waiting.
pub fn timeout(given: &Bound<'_, PyDict>) -> PyResult<Option<Duration>> {
    let Some(value) = given.get_item("timeout")?.filter(|value| !value.is_none()) else {
        return Ok(None);
    };
    match number("timeout", &value)? {
        0.0 => Ok(None),
        seconds @ 0.0.. => Ok(Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))),
        other => {
            Err(ArgumentError::new_err(format!("timeout must be 0 or more seconds, not {other}")))
        }
    }
}

pub fn schema(given: &Bound<'_, PyDict>) -> PyResult<Schema> {
    let field = |name| given.as_any().get_item(name);
    Ok(Schema::new(count("dim", &field("dim")?)?, choice("metric", &field("metric")?)?)
        .keys(choice("keys", &field("keys")?)?)
        .dtype(choice("dtype", &field("dtype")?)?))
}
