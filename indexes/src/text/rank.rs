//! The best rows of one index, exactly, by block-max MaxScore.
//!
//! The rows are taken a window at a time. The headers of the blocks say how much each clause can add
//! there. Common clauses that cannot reach the threshold even together are only *probed*, for the rows
//! that the others bring and that still have a chance. A phrase goes by the list of its rarest word, and
//! positions are read only for the rows that would have a chance if each use of that word were the phrase.

use kithdb_formats::{FormatError, set_bits};

use super::phrase::Phrase;
use super::postings::Cursor;
use super::{Bm25, Found, Presence, Query, TextIndex};

/// A window's scores then stay in the processor's nearest caches.
const WINDOW_ROWS: usize = 4096;

/// Where the rows go that match.
pub trait Collector {
    /// The way in which it fails.
    type Error: From<FormatError>;

    /// A row that scores less is of no use. It never falls.
    fn threshold(&self) -> f64;

    /// Whether the row may be a hit at all.
    fn admits(&mut self, row: u32) -> bool;

    /// Takes an admitted row that matches. They come in order.
    fn collect(&mut self, row: u32, score: f64) -> Result<(), Self::Error>;
}

/// The memory that ranking reuses.
pub struct Ranker {
    /// For the rows of the window, and a bit for each that has one. All zero between windows.
    scores: Box<[f64; WINDOW_ROWS]>,
    scored: [u64; WINDOW_ROWS / 64],
    candidates: Vec<Candidate>,
}

#[derive(Clone, Copy)]
struct Candidate {
    row: u32,
    score: f64,
}

struct Term<'a> {
    cursor: Cursor<'a>,
    phrase: Option<Phrase<'a>>,
    presence: Presence,
    weight: f64,
    /// The most that it adds in this window, or 0 if it has no row there.
    bound: f64,
    /// Whether its rows are the candidates of this window, or some of them.
    leads: bool,
}

struct Window<'a> {
    index: &'a TextIndex,
    bm25: &'a Bm25,
    start: u32,
    end: u32,
    threshold: f64,
}

impl Default for Ranker {
    fn default() -> Self {
        Self { scores: Box::new([0.0; _]), scored: [0; _], candidates: Vec::new() }
    }
}

impl Ranker {
    /// Hands `collector` every row of `index` that matches and reaches its threshold, and returns how
    /// many it scored. The clauses of `query` have been `found` there. `among` lists the only rows to
    /// consider, if they are few.
    pub fn rank<C: Collector>(
        &mut self,
        (index, found): (&TextIndex, &[Found<'_>]),
        (query, bm25): (&Query, &Bm25),
        mut among: Option<&[u32]>,
        collector: &mut C,
    ) -> Result<usize, C::Error> {
        let mut terms = terms(found, query, bm25);
        let mut scored = 0;
        for start in (0..index.rows()).step_by(WINDOW_ROWS) {
            let end = index.rows().min(start + WINDOW_ROWS as u32);
            let listed = among
                .as_mut()
                .and_then(|rows| rows.split_off(..rows.partition_point(|&row| row < end)));
            let window = Window { index, bm25, start, end, threshold: collector.threshold() };
            if listed.is_some_and(<[_]>::is_empty) || !window.has_a_chance(&mut terms)? {
                continue;
            }
            self.candidates.clear();
            match listed {
                Some(rows) => {
                    self.candidates.extend(rows.iter().map(|&row| Candidate { row, score: 0.0 }))
                }
                None => scored += self.gather(&window, &mut terms)?,
            }
            scored += listed.map_or(0, <[_]>::len);
            self.candidates.retain(|candidate| collector.admits(candidate.row));
            window.probe(&mut terms, &mut self.candidates)?;
            for &Candidate { row, score } in &self.candidates {
                if score > 0.0 && score >= collector.threshold() {
                    collector.collect(row, score)?;
                }
            }
        }
        Ok(scored)
    }

    /// Chooses the clauses that lead, and makes candidates of their rows. Returns how many those were.
    fn gather(
        &mut self,
        window: &Window<'_>,
        terms: &mut [Term<'_>],
    ) -> Result<usize, FormatError> {
        let all: f64 = terms.iter().map(|term| term.bound).sum();
        let probed = window.choose_leaders(terms);
        let outcome = (terms.iter_mut().filter(|term| term.leads))
            .try_for_each(|term| self.accumulate(window, all - term.bound, term));
        let mut rows = 0;
        // Also after a failure, so that the next search finds zeros.
        for (first, word) in (0..).step_by(64).zip(&mut self.scored) {
            rows += word.count_ones() as usize;
            for at in set_bits(std::mem::take(word)).map(|bit| first + bit) {
                let score = std::mem::take(&mut self.scores[at as usize]);
                if score + probed >= window.threshold {
                    self.candidates.push(Candidate { row: window.start + at, score });
                }
            }
        }
        outcome.map(|()| rows)
    }

    /// Adds the scores of `term` in the window. The `others` add at most so much.
    fn accumulate(
        &mut self,
        window: &Window<'_>,
        others: f64,
        term: &mut Term<'_>,
    ) -> Result<(), FormatError> {
        let Window { index, bm25, start, end, threshold } = *window;
        let mut next = start;
        while next < end
            && let Some((last_row, peak)) = term.cursor.skip_to(next)
        {
            if bm25.bound(term.weight, peak) + others >= threshold && term.cursor.seek(next)? < end
            {
                let (rows, frequencies) = term.cursor.run_before(end);
                for (&row, &more) in rows.iter().zip(frequencies) {
                    let length = index.length(row)?;
                    let mut score = bm25.score(term.weight, more.saturating_add(1), length);
                    if let Some(phrase) = &mut term.phrase {
                        let has_a_chance = score + others >= threshold;
                        match if has_a_chance { phrase.frequency_in(row)? } else { 0 } {
                            0 => continue,
                            frequency => score = bm25.score(term.weight, frequency, length),
                        }
                    }
                    let at = row as usize % WINDOW_ROWS;
                    self.scores[at] += score;
                    self.scored[at / 64] |= 1 << (at % 64);
                }
            }
            next = last_row.saturating_add(1);
        }
        Ok(())
    }
}

/// In the order of probing: the required first and the excluded last, and the rare before the common.
/// There are none if a required clause has no row.
fn terms<'a>(found: &'a [Found<'a>], query: &Query, bm25: &Bm25) -> Vec<Term<'a>> {
    let clauses = found.iter().zip(&query.clauses).zip(&bm25.weights);
    let mut clauses =
        Vec::from_iter(clauses.map(|((found, it), &weight)| (found, it.presence, weight)));
    clauses.retain(|&(found, presence, _)| {
        !found.rarest().is_empty() || presence == Presence::Required
    });
    clauses.sort_by_key(|&(found, presence, _)| {
        (presence != Presence::Required, presence == Presence::Excluded, found.rarest().len())
    });
    let term = |(found, presence, weight): (&'a Found<'a>, _, _)| Term {
        cursor: Cursor::new(found.rarest()),
        phrase: found.phrase(),
        presence,
        weight,
        bound: 0.0,
        leads: false,
    };
    clauses.into_iter().map(term).collect()
}

impl Window<'_> {
    /// Sets the bounds of `terms`, and returns whether a row can match and reach the threshold.
    fn has_a_chance(&self, terms: &mut [Term<'_>]) -> Result<bool, FormatError> {
        let mut all = 0.0;
        for term in terms.iter_mut().filter(|term| term.presence != Presence::Excluded) {
            let peak = term.cursor.peak_between(self.start, self.end)?;
            if peak.is_none() && term.presence == Presence::Required {
                return Ok(false);
            }
            (term.bound, term.leads) =
                (peak.map_or(0.0, |it| self.bm25.bound(term.weight, it)), false);
            all += term.bound;
        }
        Ok(all > 0.0 && all >= self.threshold)
    }

    /// Marks clauses of which every useful row has one, and returns the most that the others add.
    fn choose_leaders(&self, terms: &mut [Term<'_>]) -> f64 {
        let is_required = terms[0].presence == Presence::Required;
        let mut probed = 0.0;
        for (at, term) in terms.iter_mut().enumerate().rev().filter(|(_, term)| term.bound > 0.0) {
            term.leads = if is_required { at == 0 } else { probed + term.bound >= self.threshold };
            probed += if term.leads { 0.0 } else { term.bound };
        }
        probed
    }

    /// Applies the clauses that do not lead, and drops the candidates as they lose their chance.
    fn probe(
        &self,
        terms: &mut [Term<'_>],
        candidates: &mut Vec<Candidate>,
    ) -> Result<(), FormatError> {
        let mut left: f64 = terms.iter().filter(|term| !term.leads).map(|term| term.bound).sum();
        for term in terms.iter_mut().filter(|term| !term.leads) {
            if candidates.is_empty() || term.bound == 0.0 && term.presence == Presence::Optional {
                continue;
            }
            left = (left - term.bound).max(0.0);
            let mut kept = 0;
            for at in 0..candidates.len() {
                let Candidate { row, mut score } = candidates[at];
                let frequency = match &mut term.phrase {
                    Some(phrase) => phrase.frequency_in(row)?,
                    None if term.cursor.seek(row)? == row => term.cursor.frequency(),
                    None => 0,
                };
                let is_there = frequency > 0;
                if is_there && term.presence != Presence::Excluded {
                    score += self.bm25.score(term.weight, frequency, self.index.length(row)?);
                }
                let is_ruled_out =
                    term.presence == if is_there { Presence::Excluded } else { Presence::Required };
                candidates[kept] = Candidate { row, score };
                kept += usize::from(!is_ruled_out && score + left >= self.threshold);
            }
            candidates.truncate(kept);
        }
        Ok(())
    }
}
