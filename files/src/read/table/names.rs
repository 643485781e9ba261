//! What the name of a column says, in any letter case.

use anyhow::{Context, Result};

use crate::phrases::listed;

fn is_one_of(name: &str, known: &[&str]) -> bool {
    known.iter().any(|known| name.eq_ignore_ascii_case(known))
}

pub fn is_key(name: &str) -> bool {
    is_one_of(name, &["key", "keys", "id", "ids", "_id"])
}

/// Such a column may as well refer to something that many rows share.
pub fn may_be_key(name: &str) -> bool {
    let lower = name.to_lowercase();
    is_one_of(name, &["uuid", "guid", "uid", "pk", "docid", "word", "words", "token"])
        || ["_id", " id", "-id"].iter().any(|end| lower.ends_with(end))
        || name.ends_with("Id")
        || name.ends_with("ID") && name.starts_with(char::is_lowercase)
}

pub fn is_vector(name: &str) -> bool {
    let lower = name.to_lowercase();
    let mut words = lower.split(|c: char| !c.is_alphabetic());
    let is_about_one = ["model", "name", "hash"].iter().any(|end| lower.ends_with(end));
    if may_be_key(name) || is_about_one {
        return false;
    }
    lower.contains("embed")
        || lower.contains("vector")
        || words.any(|word| ["emb", "embs", "vec", "vecs"].contains(&word))
        || is_one_of(name, &["values", "features"])
}

/// The names that pandas gives to an index that had none.
pub fn is_unnamed_index(name: &str) -> bool {
    is_one_of(name, &["", "Unnamed: 0", "__index_level_0__"])
}

/// `("dim_", 12)` for `dim_12`.
pub fn numbered(name: &str) -> Option<(String, u64)> {
    let name = name.strip_suffix(']').unwrap_or(name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem.to_lowercase(), name[stem.len()..].parse().ok()?))
}

/// The column that a flag means: by its name, by that in another letter case, or by its position.
pub fn find(names: &[String], wanted: &str) -> Result<usize> {
    let lower = wanted.to_lowercase();
    (names.iter().position(|name| name == wanted))
        .or_else(|| names.iter().position(|name| name.to_lowercase() == lower))
        .or_else(|| wanted.parse().ok().filter(|&position| position < names.len()))
        .with_context(|| format!("it has no column {wanted:?}, but {}", listed(names)))
}

/// The columns that a flag means: one, `a,b,c`, `first..last` or `prefix*`.
pub fn find_all(names: &[String], wanted: &str) -> Result<Vec<usize>> {
    let missing = match find(names, wanted) {
        Ok(column) => return Ok(vec![column]),
        Err(missing) => missing,
    };
    let columns: Vec<_> = if wanted.contains(',') {
        wanted.split(',').map(|name| find(names, name.trim())).collect::<Result<_>>()?
    } else if let Some((first, last)) = wanted.split_once("..") {
        (find(names, first)?..=find(names, last)?).collect()
    } else if let Some(prefix) = wanted.strip_suffix('*').map(str::to_lowercase) {
        (0..names.len()).filter(|&at| names[at].to_lowercase().starts_with(&prefix)).collect()
    } else {
        Vec::new()
    };
    if columns.is_empty() { Err(missing) } else { Ok(columns) }
}

/// The columns that any of several flags means. A name that the file lacks is passed over.
pub fn find_present(names: &[String], flags: &[String]) -> Vec<usize> {
    let each = |list: &str| -> Vec<usize> {
        list.split(',').filter_map(|name| find(names, name.trim()).ok()).collect()
    };
    flags.iter().flat_map(|flag| find_all(names, flag).unwrap_or_else(|_| each(flag))).collect()
}

pub fn listed_at(names: &[String], columns: &[usize]) -> String {
    listed(&columns.iter().map(|&column| &names[column]).collect::<Vec<_>>())
}
