//! Random texts and queries, and BM25 over them in the plainest way.

use std::collections::BTreeMap;

use rand::Rng;

/// The words of each record.
pub type Texts = BTreeMap<u64, Vec<String>>;

/// A word, a phrase or a prefix, with its sign: `+`, `-` or none.
#[derive(Debug)]
pub struct Clause {
    sign: &'static str,
    words: Vec<String>,
    is_prefix: bool,
}

/// One of 2,000 words, the first of which are by far the most common.
pub fn word(rng: &mut impl Rng) -> String {
    format!("w{}", 2000f64.powf(rng.random::<f64>().powi(2)) as u32)
}

/// Most are short, and a few long or empty.
pub fn text(rng: &mut impl Rng) -> Vec<String> {
    let most = if rng.random_ratio(1, 40) { 200 } else { 16 };
    (0..rng.random_range(0..most)).map(|_| word(rng)).collect()
}

/// A few clauses, and how a person would type them.
pub fn query(rng: &mut impl Rng) -> (Vec<Clause>, String) {
    let clause = |_| {
        let (kind, sign) = (rng.random_range(0..10), ["+", "-"].get(rng.random_range(0..14)));
        let words = (0..if kind == 0 { rng.random_range(2..4) } else { 1 }).map(|_| word(rng));
        Clause { sign: sign.unwrap_or(&""), words: words.collect(), is_prefix: kind == 1 }
    };
    let mut clauses = Vec::from_iter((0..8).map(clause));
    clauses.truncate(rng.random_range(1..=8));
    let typed = clauses.iter().map(|Clause { sign, words, is_prefix }| match &words[..] {
        [word] => format!("{sign}{word}{}", if *is_prefix { "*" } else { "" }),
        words => format!("{sign}\"{}\"", words.join(" ")),
    });
    let typed = Vec::from_iter(typed).join(" ");
    (clauses, typed)
}

impl Clause {
    fn frequency(&self, text: &[String]) -> usize {
        match self.is_prefix {
            true => text.iter().any(|word| word.starts_with(&self.words[0])).into(),
            false => text.windows(self.words.len()).filter(|&words| words == self.words).count(),
        }
    }
}

/// The score of every record that matches.
pub fn scores(texts: &Texts, clauses: &[Clause], k1: f64, b: f64) -> BTreeMap<u64, f64> {
    let count =
        |has: &dyn Fn(&Vec<String>) -> bool| texts.values().filter(|it| has(it)).count() as f64;
    let records = count(&|text| !text.is_empty());
    let mean_length = texts.values().map(Vec::len).sum::<usize>() as f64 / records;
    let idf = |holders: f64| (1.0 + (records - holders + 0.5) / (holders + 0.5)).ln();
    let weights = Vec::from_iter(clauses.iter().map(|clause| match clause.is_prefix {
        true => idf(count(&|text| clause.frequency(text) > 0)),
        false => clause.words.iter().map(|word| idf(count(&|text| text.contains(word)))).sum(),
    }));
    let score = |text: &[String]| {
        let mut score = 0.0;
        for (clause, weight) in clauses.iter().zip(&weights) {
            match (clause.sign, clause.frequency(text) as f64) {
                ("+", 0.0) => return None,
                (_, 0.0) => {}
                ("-", _) => return None,
                (_, f) => {
                    score += weight * f / (f + k1 * (1.0 - b + b * text.len() as f64 / mean_length))
                }
            }
        }
        (score > 0.0).then_some(score)
    };
    texts.iter().filter_map(|(&key, text)| Some((key, score(text)?))).collect()
}
