//! The stretch of a text that shows best why it matches.

use std::ops::Range;

use foldhash::HashMap;

use super::analysis::{stem, tokenize};
use super::{Bm25, Presence, Query, SEPARATOR};

/// A stretch of a hit's text. It is the user's own text, with nothing marked up or escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snippet {
    /// The stretch.
    pub text: String,
    /// The bytes of the field's text that come before it.
    pub start: usize,
    /// The characters that do.
    pub start_in_characters: usize,
    /// The bytes of `text` that match the query, ascending and apart.
    pub matches: Vec<Range<usize>>,
}

struct Match {
    span: Range<usize>,
    clause: usize,
}

impl Snippet {
    /// At most so many `characters` of `text`, with as much of the query's weight as they can hold.
    pub fn of(text: &str, query: &Query, bm25: &Bm25, characters: usize) -> Self {
        let matches = matches(text, query);
        let offsets = Vec::from_iter(text.char_indices().map(|(at, _)| at).chain([text.len()]));
        let number = |offset: usize| offsets.partition_point(|&at| at < offset);
        let core = best_run(&matches, &bm25.weights, |span| {
            number(span.end) - number(span.start) <= characters
        });
        let (from, to, all) = (number(core.start), number(core.end), offsets.len() - 1);

        let spare = characters.saturating_sub(to - from);
        let first = from.saturating_sub(spare / 2).min(all.saturating_sub(characters));
        let (mut start, mut end) =
            (offsets[first], offsets[first.saturating_add(characters).min(all)]);
        // Whole words where there are spaces, but no match is given up for that.
        let is_gap = |it: char| it.is_whitespace() || it == SEPARATOR;
        if start > 0 && !text[..start].ends_with(is_gap) {
            start += text[start..core.start].find(is_gap).unwrap_or(0);
        }
        if core.end < end && end < text.len() && !text[end..].starts_with(is_gap) {
            end = text[core.end..end].rfind(is_gap).map_or(end, |at| core.end + at);
        }
        start = end - text[start..end].trim_start_matches(is_gap).len();
        end = start + text[start..end].trim_end_matches(is_gap).len();

        let mut spans = Vec::<Range<usize>>::new();
        for Match { span, .. } in
            matches.iter().filter(|it| it.span.start < end && it.span.end > start)
        {
            let span = span.start.max(start) - start..span.end.min(end) - start;
            match spans.last_mut().filter(|last| last.end >= span.start) {
                Some(last) => last.end = last.end.max(span.end),
                None => spans.push(span),
            }
        }
        let text = text[start..end].replace(SEPARATOR, "\n");
        Self { text, start, start_in_characters: number(start), matches: spans }
    }

    /// [`matches`](Self::matches), counted in characters.
    pub fn matches_in_characters(&self) -> Vec<Range<usize>> {
        let (mut offset, mut characters) = (0, 0);
        let mut count_to = |end: usize| {
            characters += self.text[std::mem::replace(&mut offset, end)..end].chars().count();
            characters
        };
        self.matches.iter().map(|span| count_to(span.start)..count_to(span.end)).collect()
    }
}

/// Where `text` has the clauses that count for it, in order.
fn matches(text: &str, query: &Query) -> Vec<Match> {
    let wanted =
        || query.clauses.iter().enumerate().filter(|(_, it)| it.presence != Presence::Excluded);
    // The places of each term and of each prefix: positions, ascending, with their bytes.
    type Places<'a> = HashMap<&'a str, Vec<(u32, Range<usize>)>>;
    let mut terms: Places<'_> =
        wanted().flat_map(|(_, it)| &it.terms).map(|it| (&*it.0, Vec::new())).collect();
    let mut prefixes: Places<'_> =
        wanted().flat_map(|(_, it)| &it.prefix).map(|it| (&*it.0, Vec::new())).collect();
    tokenize(text, |token| {
        let stem = stem(query.language, token.form);
        let begun = prefixes
            .iter_mut()
            .filter(|(it, _)| stem.starts_with(**it) || token.form.starts_with(**it));
        for places in begun.map(|(_, places)| places).chain(terms.get_mut(&*stem)) {
            places.push((token.position, token.span.clone()));
        }
    });

    let mut matches = Vec::new();
    for (number, clause) in wanted() {
        let last = clause.prefix.iter().map(|(prefix, offset)| (&prefixes[&**prefix], offset));
        let words = Vec::from_iter(
            clause.terms.iter().map(|(term, offset)| (&terms[&**term], offset)).chain(last),
        );
        matches.extend(words[0].0.iter().filter_map(|(position, first)| {
            let end = words.iter().try_fold(first.end, |_, &(places, offset)| {
                Some(
                    places[places.binary_search_by_key(&(position + offset), |it| it.0).ok()?]
                        .1
                        .end,
                )
            })?;
            Some(Match { span: first.start..end, clause: number })
        }));
    }
    matches.sort_by_key(|found| (found.span.start, found.span.end));
    matches
}

/// The span of the first run of `matches` that `fits`, or is one match, and has the most weight of
/// different clauses.
fn best_run(
    matches: &[Match],
    weights: &[f64],
    fits: impl Fn(&Range<usize>) -> bool,
) -> Range<usize> {
    let (mut best, mut most, mut first) = (0..0, 0.0, 0);
    let (mut times, mut weight) = (vec![0u32; weights.len()], 0.0);
    for (last, added) in matches.iter().enumerate() {
        times[added.clause] += 1;
        weight += if times[added.clause] == 1 { weights[added.clause] } else { 0.0 };
        while first < last && !fits(&(matches[first].span.start..added.span.end)) {
            let dropped = matches[first].clause;
            times[dropped] -= 1;
            weight -= if times[dropped] == 0 { weights[dropped] } else { 0.0 };
            first += 1;
        }
        // By a margin, since the running sum drifts.
        if weight > most * (1.0 + 1e-9) {
            (best, most) = (matches[first].span.start..added.span.end, weight);
        }
    }
    best
}
