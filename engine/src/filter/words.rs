//! `MATCHES`: the records that a search by words would find. A text index answers it.

use kithdb_indexes::text::{Query, TextSpec};

use super::Field;
use super::path::Path;
use crate::error::Conflict;
use crate::{Error, IndexInfo, Result, limits};

/// The comparison as it was written. What it means depends on the store's text index.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Matches {
    pub field: Field,
    pub query: Written,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Written {
    Text { text: String, is_plain: bool },
    Parsed(Query),
}

/// The records in which one text index finds a query.
#[derive(Debug, PartialEq, Hash)]
pub(crate) struct Words {
    pub spec: TextSpec,
    pub query: Query,
}

impl Matches {
    pub fn bind(&self, indexes: &[IndexInfo]) -> Result<Words> {
        let mut specs = indexes.iter().filter_map(|index| index.spec.as_text());
        let spec = specs.find(|spec| Path::of_text_index(spec).field() == self.field);
        let spec = spec.ok_or_else(|| no_index(Some(&self.field.to_string())))?;
        let query = match &self.query {
            Written::Text { text, is_plain } => parse(text, spec, *is_plain)?,
            Written::Parsed(query) => query.clone(),
        };
        Ok(Words { spec: spec.clone(), query })
    }
}

pub(crate) fn parse(text: &str, spec: &TextSpec, is_plain: bool) -> Result<Query> {
    Query::parse(text, spec.language, is_plain).map_err(|_| {
        let limit = limits::QUERY_TERMS;
        Error::InvalidArgument(format!(
            "the query has more than {limit} terms, which is the limit; shorten it"
        ))
    })
}

/// The error for a store that has no text index on `field`, or none at all.
pub(crate) fn no_index(field: Option<&str>) -> Error {
    let (which, field) = field.map_or((String::new(), "FIELD"), |it| (format!(" on {it}"), it));
    Conflict::NoSuchIndex.error(format_args!(
        "of text{which}; make one with add_text_index, or `kithdb index add STORE NAME text:field={field}`"
    ))
}
