//! A query that is made of stored records.

use kithdb_formats::MetricKind;
use kithdb_indexes::to_point;

use super::Search;
use crate::error::quoted;
use crate::state::State;
use crate::{Error, Filter, Key, Result, validate};

/// The query for what is `like` some records and `unlike` others, and `search` without them.
pub(crate) fn by_example(
    state: &State,
    like: Vec<Key>,
    unlike: Vec<Key>,
    search: &Search,
) -> Result<(Vec<f32>, Search)> {
    if like.is_empty() {
        return Err(Error::InvalidArgument(
            "name at least one record that the hits should be like".to_owned(),
        ));
    }
    let mut query = mean(state, &like)?;
    if !unlike.is_empty() {
        query.iter_mut().zip(mean(state, &unlike)?).for_each(|(x, away)| *x += *x - away);
    }
    if let MetricKind::Hamming = state.schema.metric.kind() {
        // The nearest bits. The first example settles an even split.
        for (x, first) in query.iter_mut().zip(mean(state, &like[..1])?) {
            *x = f64::from(*x + (first - 0.5) * 1e-6 > 0.5);
        }
    }
    let query: Vec<f32> = query.into_iter().map(|x| x as f32).collect();
    validate::vector(&state.schema, &query).map_err(|_| {
        Error::InvalidArgument(
            "the examples cancel out or overflow, and leave no query; choose others".to_owned(),
        )
    })?;
    Ok((query, search.clone().among(!Filter::keys(like.into_iter().chain(unlike)))))
}

/// Under cosine, each record counts by its direction alone.
fn mean(state: &State, keys: &[Key]) -> Result<Vec<f64>> {
    let mut sum = vec![0.0; state.schema.dim];
    for key in keys {
        let missing = || {
            Error::InvalidArgument(format!(
                "no record has the key {}, so it cannot be an example",
                quoted(key)
            ))
        };
        let (part, row) = state.look_up(key)?.ok_or_else(missing)?;
        let mut point = state.part(part).vector(row, &mut Vec::new())?.to_vec();
        to_point(state.schema.metric.kind(), &mut point);
        sum.iter_mut().zip(point).for_each(|(sum, x)| *sum += f64::from(x) / keys.len() as f64);
    }
    Ok(sum)
}
