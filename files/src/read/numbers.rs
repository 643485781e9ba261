//! Numbers and vectors, as people and programs write them in text.

use std::borrow::Cow;

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::checked_dim;
use crate::phrases::shortened;

pub(super) const BYTES: &str = "it holds raw bytes, which do not tell the type of their elements; write them as a list of numbers";
pub(super) const SPARSE: &str = "it is a sparse vector, and does not tell its dimension; write it with its zeros, or like {1:0.5,3:2}/5";

/// The mark before a number's fraction.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
#[expect(missing_docs, reason = "they would go into the command's help")]
pub enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl Decimal {
    /// `text` as Rust would write it, if it is a number with this mark.
    pub fn number(self, text: &str) -> Option<Cow<'_, str>> {
        self.plain(text).filter(|plain| plain.parse::<f32>().is_ok())
    }

    /// `text` as Rust would write it if it were a number.
    pub fn plain(self, text: &str) -> Option<Cow<'_, str>> {
        let text = text.trim();
        let text: Cow<'_, str> = match text.strip_prefix('\u{2212}') {
            Some(magnitude) => format!("-{magnitude}").into(),
            None => text.into(),
        };
        match self {
            Self::Point => Some(text),
            // A point among decimal commas groups thousands, or is a mistake.
            Self::Comma if text.contains('.') || text.ends_with(',') => None,
            Self::Comma => Some(text.replace(',', ".").into()),
        }
    }
}

/// Reads `1,2`, `1 2`, `[1, 2]`, `{1,2}`, `[[1. 2.]]`, `array([1, 2], dtype=float32)`,
/// `[np.float32(1.0), np.float32(2.0)]` and `[1,5; 2,5]`.
pub fn vector(text: &str) -> Result<Vec<f32>> {
    let inner = unwrapped(text)?;
    ensure!(!inner.is_empty(), "the vector is empty");
    // One kind of separator only, so that the decimal commas of `1,5 2,5` are not misread.
    let (words, decimal): (Vec<_>, _) = if inner.contains(';') {
        let decimal = if inner.contains(',') { Decimal::Comma } else { Decimal::Point };
        (inner.split(';').collect(), decimal)
    } else if inner.contains(',') {
        ensure!(
            !may_have_decimal_commas(inner),
            "its commas seem both to separate numbers and to mark decimals; write it like 0.5,-1,2"
        );
        (inner.split(',').collect(), Decimal::Point)
    } else {
        (inner.split_whitespace().collect(), Decimal::Point)
    };
    words.into_iter().map(|word| element(word.trim(), decimal)).collect()
}

/// pgvector's `sparsevec`, such as `{1:1,3:2}/5`, with its zeros filled in, if `text` has that form.
pub fn sparse(text: &str) -> Option<Result<Vec<f32>>> {
    let (entries, dim) = text.trim().strip_prefix('{')?.split_once("}/")?;
    let read = |dim: u64| {
        let mut vector =
            vec![0.0; checked_dim(dim).context("a sparse vector is stored with its zeros")?];
        for entry in entries.split(',').filter(|_| !entries.is_empty()) {
            let place = entry.split_once(':').and_then(|(at, x)| {
                Some((vector.get_mut(at.trim().parse::<usize>().ok()?.checked_sub(1)?)?, x))
            });
            let (slot, x) = place.with_context(|| {
                format!(
                    "{:?} is no entry of a sparse vector with the indices 1 to {dim}",
                    shortened(entry, 40)
                )
            })?;
            *slot = element(x.trim(), Decimal::Point)?;
        }
        Ok(vector)
    };
    dim.parse().ok().map(read)
}

/// A string of bits, such as PostgreSQL's `bit(n)`, as zeros and ones.
pub fn bits(text: &str) -> Option<Vec<f32>> {
    let bits = text
        .trim()
        .bytes()
        .map(|digit| matches!(digit, b'0' | b'1').then(|| f32::from(digit - b'0')));
    bits.collect::<Option<Vec<_>>>().filter(|bits| bits.len() > 1)
}

/// Whether `text` opens a bracket and goes on with a number. The rest of it may be unsound.
pub fn starts_as_a_vector(text: &str) -> bool {
    let inner = without_call(text.trim_start());
    let first = inner.trim_start_matches(|c: char| "[({".contains(c) || c.is_whitespace());
    let end = first.find(|c: char| ",;]}".contains(c) || c.is_whitespace()).unwrap_or(first.len());
    let word = &first[..end];
    inner.starts_with(['[', '(', '{'])
        && [word, word.trim_end_matches(')')].iter().any(|it| element(it, Decimal::Point).is_ok())
}

/// The little-endian `f32` that embedding services send as base64, if `text` is base64 at all.
pub fn base64(text: &str) -> Option<Result<Vec<f32>>> {
    let text = text.trim();
    // Digits alone are valid base64 too, and so is many a word.
    let is_plain = text.parse::<f32>().is_ok() || text.bytes().all(|it| it.is_ascii_lowercase());
    let bytes = STANDARD.decode(text).ok().filter(|_| !is_plain)?;
    Some(match bytes.as_chunks() {
        (elements, []) => Ok(elements.iter().copied().map(f32::from_le_bytes).collect()),
        _ => Err(anyhow::anyhow!(
            "its base64 holds {} bytes, which is no whole number of f32",
            bytes.len()
        )),
    })
}

/// What is inside the brackets.
fn unwrapped(text: &str) -> Result<&str> {
    let mut inner = text.trim();
    if let Some(arguments) = Some(without_call(inner)).filter(|rest| rest.len() < inner.len()) {
        // What follows the list is the like of `, dtype=float32)`.
        inner = arguments.rfind(']').map_or(arguments, |end| &arguments[..=end]);
    }
    while let Some(close) = ["[]", "()", "{}"].iter().find(|pair| inner.starts_with(&pair[..1])) {
        let rest = inner[1..].strip_suffix(&close[1..]);
        inner =
            rest.context("the vector has no closing bracket; it may have been cut short")?.trim();
    }
    // Python's tuple of one.
    Ok(inner.strip_suffix(',').filter(|rest| !rest.contains(',')).unwrap_or(inner))
}

/// `text` from the list on, if it starts like `np.array([` or `tensor([`.
fn without_call(text: &str) -> &str {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '.');
    let is_call = rest.len() < text.len() && rest.starts_with("([");
    if is_call { &rest[1..] } else { text }
}

/// As in `0,5, 1,25`.
fn may_have_decimal_commas(list: &str) -> bool {
    list.contains(", ")
        && !list.contains('.')
        && list.split(", ").any(|piece| piece.contains(','))
        && list.split(", ").all(|piece| piece.matches(',').count() <= 1)
}

fn element(word: &str, decimal: Decimal) -> Result<f32> {
    let parse = |text: &str| decimal.plain(text)?.parse().ok();
    let scalar = || {
        let (_, argument) =
            word.strip_prefix("np.").or(word.strip_prefix("numpy."))?.split_once('(')?;
        argument.strip_suffix(')')
    };
    let quoted = || word.strip_prefix(['"', '\''])?.strip_suffix(['"', '\'']);
    match parse(word).or_else(|| parse(scalar().or_else(quoted)?)) {
        Some(number) => Ok(number),
        None if word.contains("...") || word.contains('\u{2026}') => bail!(
            "the vector has \"...\" in it: NumPy cut it short when it was printed, and the numbers \
             are lost; write the file again from vector.tolist(), or as Parquet"
        ),
        None if word.starts_with('[') || word.ends_with(']') => {
            bail!("it holds several vectors; give each its own row")
        }
        None if word.starts_with("\\x") || word.starts_with("0x") || word.starts_with("b'") => {
            bail!(BYTES)
        }
        None if word
            .split_once(':')
            .is_some_and(|(at, _)| at.trim_matches(['"', '\'']).parse::<u64>().is_ok()) =>
        {
            bail!(SPARSE)
        }
        None if word == "null" => bail!("an element is null or NaN; values must be finite"),
        None => bail!("{:?} is not a number; write a vector like 0.5,-1,2", shortened(word, 40)),
    }
}
