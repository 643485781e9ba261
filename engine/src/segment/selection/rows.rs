//! The rows of a segment that are in a set, at a cost that follows the smaller side of each condition.

use std::ops::Range;
use std::sync::Arc;

use kithdb_formats::columns::Columns;
use kithdb_formats::records::Records;
use kithdb_formats::set_bits;

use crate::filter::{Condition, Expr, Set, Test};
use crate::metadata::terms::{Terms, find, without};
use crate::segment::Segment;
use crate::{Metadata, Result, budget};

/// Some of a segment's rows: its `members`, or with `is_inverted` all the others.
#[derive(Clone)]
pub(super) struct Rows {
    pub members: Members,
    pub is_inverted: bool,
}

#[derive(Clone)]
pub(super) enum Members {
    /// Ascending.
    Few(Arc<[u32]>),
    /// The bits past the last row mean nothing.
    Bitmap(Arc<[u64]>),
}

/// Gathers rows in any order. It turns to a bitmap once that is quicker than sorting.
struct Gatherer {
    few: Vec<u32>,
    bitmap: Vec<u64>,
    words: usize,
}

impl Gatherer {
    fn new(rows: u32) -> Self {
        Self { few: Vec::new(), bitmap: Vec::new(), words: rows.div_ceil(64) as usize }
    }

    fn extend(&mut self, rows: &[u32]) {
        if self.bitmap.is_empty() && 4 * (self.few.len() + rows.len()) <= self.words {
            return self.few.extend_from_slice(rows);
        }
        self.bitmap.resize(self.words, 0);
        for row in self.few.drain(..).chain(rows.iter().copied()) {
            self.bitmap[row as usize / 64] |= 1 << (row % 64);
        }
    }

    fn finish(mut self) -> Rows {
        self.few.sort_unstable();
        self.few.dedup();
        let members = if self.bitmap.is_empty() {
            Members::Few(self.few.into())
        } else {
            Members::Bitmap(self.bitmap.into())
        };
        Rows { members, is_inverted: false }
    }
}

impl Rows {
    fn none() -> Self {
        Gatherer::new(0).finish()
    }

    pub fn of(set: &Set, segment: &Segment) -> Result<Self> {
        let rows = segment.entry.rows;
        budget::claim(rows as usize / 4)?;
        match set {
            Set::Having(condition) if condition.is_key => of_keys(condition, &segment.body.records),
            Set::Having(condition) => of_field(condition, segment),
            Set::Matching(_, words) => {
                let mut gatherer = Gatherer::new(rows);
                let text = segment.texts.iter().find(|text| *text.index.spec() == words.spec);
                let text = text.expect("a segment has the indexes of its state");
                text.each_match(&words.query, |row| gatherer.extend(&[row]))?;
                Ok(gatherer.finish())
            }
            Set::Not(inner) => Ok(Self::of(inner, segment)?.inverted()),
            Set::All(parts) => {
                Self::intersection(parts.iter().map(|part| Self::of(part, segment)), rows)
            }
            Set::Any(parts) => Self::union(parts.iter().map(|part| Self::of(part, segment)), rows),
        }
    }

    pub fn bytes(&self) -> usize {
        match &self.members {
            Members::Few(rows) => size_of_val(&**rows),
            Members::Bitmap(words) => size_of_val(&**words),
        }
    }

    fn inverted(self) -> Self {
        Self { is_inverted: !self.is_inverted, ..self }
    }

    fn contains(&self, row: u32) -> bool {
        self.is_inverted
            != match &self.members {
                Members::Few(rows) => rows.binary_search(&row).is_ok(),
                Members::Bitmap(words) => words[row as usize / 64] >> (row % 64) & 1 == 1,
            }
    }

    fn union(parts: impl Iterator<Item = Result<Self>>, rows: u32) -> Result<Self> {
        Ok(Self::intersection(parts.map(|part| part.map(Self::inverted)), rows)?.inverted())
    }

    fn intersection(parts: impl Iterator<Item = Result<Self>>, rows: u32) -> Result<Self> {
        // The lists of rows to leave out are joined first, so that many of them take linear time.
        let (mut kept, mut left_out) = (None::<Self>, Gatherer::new(rows));
        for part in parts {
            match part? {
                Self { members: Members::Few(few), is_inverted: true } => left_out.extend(&few),
                part => kept = Some(kept.map_or(part.clone(), |kept| kept.and(&part))),
            }
            if matches!(&kept, Some(Self { members: Members::Few(few), .. }) if few.is_empty()) {
                return Ok(Self::none());
            }
        }
        let others = left_out.finish().inverted();
        Ok(kept.map_or(others.clone(), |kept| kept.and(&others)))
    }

    /// `self` is no inverted list.
    fn and(&self, other: &Self) -> Self {
        let mask = |rows: &Self| if rows.is_inverted { u64::MAX } else { 0 };
        let among = |few: &[u32], rows: &Self| {
            Members::Few(few.iter().copied().filter(|&row| rows.contains(row)).collect())
        };
        let members = match (&self.members, &other.members) {
            (_, Members::Few(few)) if other.is_inverted && few.is_empty() => return self.clone(),
            (Members::Few(few), _) => among(few, other),
            (_, Members::Few(few)) if !other.is_inverted => among(few, self),
            (Members::Bitmap(words), Members::Few(left_out)) => {
                let mut words: Vec<_> = words.iter().map(|word| word ^ mask(self)).collect();
                left_out.iter().for_each(|&row| words[row as usize / 64] &= !(1 << (row % 64)));
                Members::Bitmap(words.into())
            }
            (Members::Bitmap(own), Members::Bitmap(others)) => Members::Bitmap(
                own.iter()
                    .zip(&**others)
                    .map(|(a, b)| (a ^ mask(self)) & (b ^ mask(other)))
                    .collect(),
            ),
        };
        Self { members, is_inverted: false }
    }
}

fn of_keys(condition: &Condition, records: &Records) -> Result<Rows> {
    let (mut term, rows) = (Vec::new(), records.rows());
    let mut ranks = |ranges: &[Terms]| -> Result<Vec<Range<u32>>> {
        let mut first_from = |bound: &[u8]| {
            records.rank_where(|key| {
                condition.encode_key(key, &mut term);
                *term >= *bound
            })
        };
        ranges.iter().map(|range| Ok(first_from(&range.start)?..first_from(&range.end)?)).collect()
    };
    let (mut sure, doubtful) = (ranks(&condition.sure)?, ranks(&condition.doubtful)?);
    let is_inverted =
        doubtful.is_empty() && sure.iter().map(Range::len).sum::<usize>() > rows as usize / 2;
    if is_inverted {
        sure = ranks(&without(&condition.slot.field.present(), &condition.sure))?;
    }
    let mut gatherer = Gatherer::new(rows);
    for rank in sure.into_iter().flatten() {
        gatherer.extend(&[records.row_by_rank(rank)?]);
    }
    for rank in doubtful.into_iter().flatten() {
        let row = records.row_by_rank(rank)?;
        if condition.holds_for_key(records.key(row)?, &mut term) {
            gatherer.extend(&[row]);
        }
    }
    Ok(Rows { is_inverted, ..gatherer.finish() })
}

fn of_field(condition: &Condition, segment: &Segment) -> Result<Rows> {
    let (records, mut gatherer) = (&segment.body.records, Gatherer::new(segment.entry.rows));
    let (mut unread, most) = (Gatherer::new(records.rows()), most_rows(condition, segment)?);
    for (list, columns) in segment.columns.lists(records, condition.is_nested)?.enumerate() {
        for terms in find(columns, if list == 0 && most.is_some() { &[] } else { &condition.sure })?
        {
            gatherer.extend(columns.rows(&terms)?);
        }
        for at in find(columns, &condition.doubtful)?.into_iter().flatten() {
            match condition.holds_for_term(columns.term(at)?) {
                Some(true) => gatherer.extend(columns.rows(&(at..at + 1))?),
                Some(false) => {}
                None => unread.extend(columns.rows(&(at..at + 1))?),
            }
        }
    }
    // In the order of the file, so that a compressed block is inflated once.
    for row in unread.finish().members.iter() {
        let Some(metadata) = Metadata::of_row(records, row)? else { continue };
        let holds = condition.holds_for_record(metadata.as_json());
        if holds.map_err(|error| records.corrupt_metadata(row, &error.to_string()))? {
            gatherer.extend(&[row]);
        }
    }
    match most {
        Some(most) => Rows::union([most, gatherer.finish()].into_iter().map(Ok), records.rows()),
        None => Ok(gatherer.finish()),
    }
}

/// The rows with a sure term outside arrays, if they are most of those that have the field. A row has
/// one value there, so they are what the other values leave.
fn most_rows(condition: &Condition, segment: &Segment) -> Result<Option<Rows>> {
    let (columns, rows) = (&segment.columns.plain, segment.entry.rows);
    let count = |ranges: &[Terms]| -> Result<usize> {
        find(columns, ranges)?.iter().map(|terms| Ok(columns.count(terms)?)).sum()
    };
    // A long list of values would be looked up three times, and seldom has most of the rows.
    if condition.slot.is_element || condition.sure.len() > 8 {
        return Ok(None);
    }
    let (present, matching) = (condition.slot.field.present(), count(&condition.sure)?);
    if matching <= rows as usize / 8 {
        return Ok(None);
    }
    let having = match count(&present)? {
        having if 2 * matching <= having => return Ok(None),
        having if having == rows as usize => Rows::none().inverted(),
        _ => {
            let all =
                Arc::new(Expr::new(Set::Having(Condition::new(condition.slot, &Test::Present))));
            segment.selections.remembered(&all, rows, || gather(columns, &present, rows))?
        }
    };
    let others = gather(columns, &without(&present, &condition.sure), rows)?.inverted();
    Rows::intersection([having, others].into_iter().map(Ok), rows).map(Some)
}

fn gather(columns: &Columns, ranges: &[Terms], rows: u32) -> Result<Rows> {
    let mut gatherer = Gatherer::new(rows);
    for terms in find(columns, ranges)? {
        gatherer.extend(columns.rows(&terms)?);
    }
    Ok(gatherer.finish())
}

impl Members {
    /// Ascending. A bitmap must have no bit past the last row.
    fn iter(&self) -> Box<dyn Iterator<Item = u32> + '_> {
        match self {
            Self::Few(rows) => Box::new(rows.iter().copied()),
            Self::Bitmap(words) => Box::new(
                (0..)
                    .step_by(64)
                    .zip(&**words)
                    .flat_map(|(first, &word)| set_bits(word).map(move |bit| first + bit)),
            ),
        }
    }
}
