//! What a search by words asks for.

use std::ops::Add;

use kithdb_indexes::text::Statistics;

use crate::{Error, Result};

/// The words to search for, and how to read and score them. A `&str` converts into one.
///
/// The text may have words, `"phrases"`, `+required` and `-excluded` ones, and `prefix*`. Any text is
/// valid, up to [`limits::QUERY_TERMS`](crate::limits::QUERY_TERMS).
///
/// ```
/// # use kithdb::TextQuery;
/// let typed = TextQuery::new(r#""shock wave" ibm-704 -boundary"#);
/// let pasted = TextQuery::plain("what is 5 -3?").field("title").with_snippet(160);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TextQuery {
    pub(super) text: String,
    pub(super) is_plain: bool,
    pub(super) field: Option<String>,
    pub(super) k1: f64,
    pub(super) b: f64,
    pub(super) snippet: Option<usize>,
    pub(super) statistics: Option<TextStatistics>,
    pub(super) fusion: Fusion,
    pub(super) text_weight: f64,
    pub(super) candidates: Option<usize>,
}

/// How a hybrid search makes one score of a record's places in two rankings. It parses from `rank` or `score`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fusion {
    /// Reciprocal rank fusion: each side adds its weight over 60 plus the rank.
    #[default]
    Rank,
    /// Each side adds its weight times its score, on a scale where its best candidate has 1.
    Score,
}

/// The counts that the scores of one query rest on. Those of several stores add up, and the sum makes
/// their scores those of one store that has all their records.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TextStatistics(pub(super) Statistics);

impl TextQuery {
    /// What a person has typed into a search box.
    pub fn new(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            is_plain: false,
            field: None,
            k1: 1.2,
            b: 0.75,
            snippet: None,
            statistics: None,
            fusion: Fusion::Rank,
            text_weight: 0.5,
            candidates: None,
        }
    }

    /// Text in which quotation marks, signs and stars are mere punctuation.
    pub fn plain(text: impl Into<String>) -> Self {
        Self { is_plain: true, ..Self::new(text) }
    }

    /// Searches the text index of this field, instead of the store's first.
    pub fn field(self, field: impl Into<String>) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    /// How long the repeats of a word go on adding to the score: from 0 to 1000, instead of 1.2.
    pub fn k1(self, k1: f64) -> Self {
        Self { k1, ..self }
    }

    /// How much a long text is marked down: from 0 to 1, instead of 0.75.
    pub fn b(self, b: f64) -> Self {
        Self { b, ..self }
    }

    /// Makes each hit bring at most so many `characters` of its text, where that matches best.
    pub fn with_snippet(self, characters: usize) -> Self {
        Self { snippet: Some(characters), ..self }
    }

    /// Scores by these statistics instead of the snapshot's own.
    pub fn statistics(self, statistics: TextStatistics) -> Self {
        Self { statistics: Some(statistics), ..self }
    }

    /// For a hybrid search: how the rankings are fused, instead of by rank.
    pub fn fusion(self, fusion: Fusion) -> Self {
        Self { fusion, ..self }
    }

    /// For a hybrid search: the weight of the words, from 0 to 1, instead of 0.5. The vector has the rest.
    pub fn text_weight(self, text_weight: f64) -> Self {
        Self { text_weight, ..self }
    }

    /// For a hybrid search: how many of each side's best records are fused, instead of `k` and at least 100.
    pub fn candidates(self, count: usize) -> Self {
        Self { candidates: Some(count), ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        let ranges =
            [("k1", self.k1, 1000.0), ("b", self.b, 1.0), ("text_weight", self.text_weight, 1.0)];
        let problem = match ranges.iter().find(|(_, value, most)| !(0.0..=*most).contains(value)) {
            Some((name, value, most)) => format!("{name} must be from 0 to {most}, not {value}"),
            None if self.candidates == Some(0) => "candidates must be at least 1".to_owned(),
            None if self.snippet == Some(0) => {
                "a snippet must have at least 1 character".to_owned()
            }
            None => return Ok(()),
        };
        Err(Error::InvalidArgument(problem))
    }
}

impl<S: AsRef<str> + ?Sized> From<&S> for TextQuery {
    fn from(text: &S) -> Self {
        Self::new(text.as_ref())
    }
}

impl From<String> for TextQuery {
    fn from(text: String) -> Self {
        Self::new(text)
    }
}

impl std::str::FromStr for Fusion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "rank" => Ok(Self::Rank),
            "score" => Ok(Self::Score),
            _ => Err(Error::InvalidArgument(format!("fusion must be rank or score, not {name:?}"))),
        }
    }
}

impl TextStatistics {
    /// As numbers, to send to another process. Those of several stores add up place by place.
    pub fn to_counts(&self) -> Vec<u64> {
        [&[self.0.records, self.0.words], &self.0.holders[..]].concat()
    }

    /// The reverse of [`to_counts`](Self::to_counts).
    pub fn from_counts(counts: &[u64]) -> Self {
        let mut counts = counts.iter().copied();
        let [records, words] = [(); 2].map(|()| counts.next().unwrap_or(0));
        Self(Statistics { records, words, holders: counts.collect() })
    }
}

impl Add for TextStatistics {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (mut sums, counts) = (self.to_counts(), other.to_counts());
        sums.resize(sums.len().max(counts.len()), 0);
        sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum = sum.saturating_add(count));
        Self::from_counts(&sums)
    }
}
