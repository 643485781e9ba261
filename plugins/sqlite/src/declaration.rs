//! The arguments of `CREATE VIRTUAL TABLE`. They come from the database's schema, and are not trusted.

use kithdb::{Dtype, IndexSpec, Metric, Schema, limits};
use rusqlite::vtab::dequote;

use crate::error::{Result, invalid};
use crate::value::{self, Type};

/// The hidden columns, which follow the declared ones in this order.
pub const HIDDEN: [(&str, Hidden); 5] = [
    ("distance", Hidden::Distance),
    ("k", Hidden::K),
    ("recall", Hidden::Recall),
    ("effort", Hidden::Effort),
    ("exact", Hidden::Exact),
];

const EXAMPLE: &str = "kithdb(embedding float[384] distance_metric=cosine, lang text, +body text)";

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Hidden {
    Distance,
    K,
    Recall,
    Effort,
    Exact,
}

#[derive(Debug)]
pub struct Declaration {
    /// The first is the primary key, which is `rowid` unless another was declared.
    pub columns: Vec<Column>,
    pub schema: Schema,
    pub index: IndexSpec,
    /// With `index=memory`, no file is written beside the database.
    pub has_folder: bool,
}

#[derive(Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// The rowid, under this name.
    Rowid,
    /// A primary key of text, beside the rowid.
    TextKey,
    Vector,
    /// The index has it too, to filter by.
    Metadata(Type),
    /// Only SQLite has it.
    Auxiliary(Type),
}

impl Role {
    /// Its type, if the index has it.
    pub fn indexed(self) -> Option<Type> {
        match self {
            Self::TextKey => Some(Type::Text),
            Self::Metadata(kind) => Some(kind),
            Self::Rowid | Self::Vector | Self::Auxiliary(_) => None,
        }
    }

    pub fn sql_type(self) -> &'static str {
        match self {
            Self::Rowid => "INTEGER",
            Self::TextKey => "TEXT",
            Self::Vector => "BLOB",
            Self::Metadata(kind) | Self::Auxiliary(kind) => kind.sql(),
        }
    }

    fn is_key(self) -> bool {
        matches!(self, Self::Rowid | Self::TextKey)
    }
}

impl Declaration {
    pub fn parse(arguments: &[&str]) -> Result<Self> {
        let (mut columns, mut shape, mut metric) = (Vec::new(), None, None);
        let (mut index, mut has_folder) = (IndexSpec::default(), true);
        for argument in arguments {
            let problem = |problem: String| invalid(format!("in `{argument}`: {problem}"));
            let tokens = tokens(argument).map_err(problem)?;
            let lowered: Vec<_> = tokens.iter().map(|it| it.to_ascii_lowercase()).collect();
            let words: Vec<_> = lowered.iter().map(String::as_str).collect();
            let mut add =
                |name: &str, role| columns.push(Column { name: dequote(name).into_owned(), role });
            match words[..] {
                [] => {}
                ["index", "=", "memory" | "'memory'"] => has_folder = false,
                ["index", "=", _] => index = index_spec(&dequote(tokens[2])).map_err(problem)?,
                ["distance_metric", "=", name] => {
                    metric = Some(metric_named(name).map_err(problem)?)
                }
                // sqlite-vec's, where it means something.
                ["chunk_size", "=", _] => {}
                [option, "=", ..] => {
                    return Err(problem(format!(
                        "there is no option {option}; there are distance_metric and index, as in index='graph:degree=32'"
                    )));
                }
                [_, element, "[", dim, "]", ref rest @ ..] => {
                    match rest {
                        [] => {}
                        ["distance_metric", "=", name] => {
                            metric = Some(metric_named(name).map_err(problem)?)
                        }
                        _ => {
                            return Err(problem(
                                "only distance_metric=... may follow the dimensions".into(),
                            ));
                        }
                    }
                    if shape.replace(vector_shape(element, dim).map_err(problem)?).is_some() {
                        return Err(problem(
                            "a table has one vector column; make another table for this one".into(),
                        ));
                    }
                    add(tokens[0], Role::Vector);
                }
                [_, kind, "primary", "key"] => match Type::named(kind).map_err(problem)? {
                    Type::Integer => add(tokens[0], Role::Rowid),
                    Type::Text => add(tokens[0], Role::TextKey),
                    _ => return Err(problem("a primary key is integer or text".into())),
                },
                ["+", _, kind] => {
                    add(tokens[1], Role::Auxiliary(Type::named(kind).map_err(problem)?))
                }
                [_, kind] | [_, kind, "partition", "key"] => {
                    match Type::named(kind).map_err(problem)? {
                        Type::Blob => add(tokens[0], Role::Auxiliary(Type::Blob)),
                        kind => add(tokens[0], Role::Metadata(kind)),
                    }
                }
                _ => {
                    return Err(problem(format!(
                        "expected a name and a type, with no constraint, as in {EXAMPLE}"
                    )));
                }
            }
        }
        let (dtype, dim) = shape
            .ok_or_else(|| invalid(format!("the table needs a vector column, as in {EXAMPLE}")))?;
        let metric =
            metric.unwrap_or(if dtype == Dtype::Bit { Metric::Hamming } else { Metric::L2 });
        let schema = Schema::new(dim, metric).dtype(dtype);
        if !schema.is_consistent() {
            return Err(invalid("bit[...] and distance_metric=hamming go only with each other"));
        }
        Ok(Self { columns: with_key_first(columns)?, schema, index, has_folder })
    }

    pub fn vector_column(&self) -> &Column {
        let found = self.columns.iter().find(|column| column.role == Role::Vector);
        found.expect("a declaration has one")
    }

    /// The hidden column at this position of the table, if it is one.
    pub fn hidden(&self, column: usize) -> Option<Hidden> {
        HIDDEN.get(column.checked_sub(self.columns.len())?).map(|&(_, hidden)| hidden)
    }

    /// What SQLite is told of the table.
    pub fn to_sql(&self) -> String {
        let shown =
            self.columns.iter().map(|it| format!("{} {}", quoted(&it.name), it.role.sql_type()));
        let hidden = HIDDEN.iter().map(|(name, _)| format!("{name} NUMERIC HIDDEN"));
        format!("CREATE TABLE x({})", Vec::from_iter(shown.chain(hidden)).join(", "))
    }
}

/// `name` as an identifier of SQL, whatever it holds.
pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn with_key_first(mut columns: Vec<Column>) -> Result<Vec<Column>> {
    columns.sort_by_key(|column| !column.role.is_key());
    if !columns[0].role.is_key() {
        columns.insert(0, Column { name: "rowid".to_owned(), role: Role::Rowid });
    }
    if columns[1].role.is_key() {
        return Err(invalid("a table has one primary key; make the others plain columns"));
    }
    for (at, Column { name, role }) in columns.iter().enumerate() {
        let is = |other: &str| name.eq_ignore_ascii_case(other);
        if HIDDEN.iter().any(|(hidden, _)| is(hidden)) || is("rowid") && *role != Role::Rowid {
            return Err(invalid(format!(
                "the name {name} is taken by a built-in column; choose another"
            )));
        }
        if columns[..at].iter().any(|earlier| is(&earlier.name)) {
            return Err(invalid(format!("two columns are called {name}; rename one")));
        }
    }
    Ok(columns)
}

fn vector_shape(element: &str, dim: &str) -> Result<(Dtype, usize), String> {
    let (dtype, most) = (value::element_type(element)?, limits::DIMENSIONS);
    let parsed = dim.parse().ok().filter(|dim| (1..=most).contains(dim)).map(|dim| (dtype, dim));
    parsed.ok_or_else(|| format!("a vector has from 1 to {most} dimensions, not {dim}"))
}

fn metric_named(name: &str) -> Result<Metric, String> {
    dequote(name).parse().map_err(|error: kithdb::UnknownName| error.to_string())
}

fn index_spec(text: &str) -> Result<IndexSpec, String> {
    let spec = text.parse::<IndexSpec>().map_err(|error| error.to_string())?;
    spec.as_text()
        .map_or(Ok(()), |_| Err("the index must be one of vectors; for words there is FTS5"))?;
    Ok(spec)
}

/// Words, quoted names and single signs, without the comments.
fn tokens(argument: &str) -> Result<Vec<&str>, String> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_' || c == '$' || !c.is_ascii();
    let (mut rest, mut tokens) = (argument.trim_start(), Vec::new());
    while let Some(first) = rest.chars().next() {
        let until = |end: &str| rest[2..].find(end).map_or(rest.len(), |at| 2 + at + end.len());
        let (length, is_token) = match first {
            _ if rest.starts_with("--") => (until("\n"), false),
            _ if rest.starts_with("/*") => (until("*/"), false),
            '"' | '\'' | '`' => {
                (quoted_length(rest, first).ok_or("a quotation mark is not closed")?, true)
            }
            '[' if matches!(tokens[..], [] | ["+"]) => {
                (rest.find(']').ok_or("a bracket is not closed")? + 1, true)
            }
            _ if is_word(first) => (rest.find(|c| !is_word(c)).unwrap_or(rest.len()), true),
            _ => (1, true),
        };
        tokens.extend(is_token.then(|| &rest[..length]));
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

/// A doubled quotation mark stands for itself.
fn quoted_length(text: &str, mark: char) -> Option<usize> {
    let mut length = 0;
    while text[length..].starts_with(mark) {
        length += text[length + 1..].find(mark)? + 2;
    }
    Some(length)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn names_keep_their_case_and_their_quotation_marks() {
        let arguments = [
            "[a b] FLOAT [ 3 ] /* = */ distance_metric = 'Cosine'",
            r#"+"Say ""x""" text"#,
            "Id int primary key",
        ];
        let parsed = Declaration::parse(&arguments).unwrap();
        let names = Vec::from_iter(parsed.columns.iter().map(|it| it.name.as_str()));
        assert_eq!(names, ["Id", "a b", r#"Say "x""#]);
        assert_eq!(parsed.schema, Schema::new(3, Metric::Cosine));
    }

    #[test]
    fn any_text_is_parsed_or_refused() {
        let pieces = [
            "v",
            " ",
            "float",
            "text",
            "[",
            "]",
            "3",
            "'",
            "\"",
            "`",
            "+",
            "=",
            "--",
            "/*",
            "*/",
            "é",
            "index",
            " primary key",
            "\n",
        ];
        let (mut rng, mut accepted) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..100_000 {
            let length = rng.random_range(0..7);
            let argument: String = (0..length).map(|_| *pieces.choose(&mut rng).unwrap()).collect();
            accepted += usize::from(Declaration::parse(&["e float[2]", &argument]).is_ok());
        }
        assert!((1..100_000).contains(&accepted));
    }
}
