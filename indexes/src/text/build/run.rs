//! Runs: a few rows inverted in memory, on their way into an index.
//!
//! A run is its keys in order, each followed by a stream of varints. One with the low bit set starts
//! a row: it is the step from the row before, and the first position follows. Any other is the step to
//! the next position.

use foldhash::HashMap;

use crate::text::analysis::{key_of_form, stem, tokenize};
use crate::text::{Language, varint};

pub(super) struct Run {
    pub bytes: Vec<u8>,
    pub lengths: Vec<u32>,
}

#[derive(Default)]
struct Stream {
    bytes: Vec<u8>,
    /// The row and the position of the last occurrence.
    last: Option<(u32, u32)>,
}

impl Stream {
    fn push(&mut self, row: u32, position: u32) {
        match self.last.replace((row, position)) {
            Some(last) if last == (row, position) => {}
            Some((last_row, last_position)) if last_row == row => {
                varint::put(&mut self.bytes, u64::from(position - last_position) << 1)
            }
            last => {
                varint::put(&mut self.bytes, u64::from(row - last.map_or(0, |it| it.0)) << 1 | 1);
                varint::put(&mut self.bytes, position.into());
            }
        }
    }
}

impl Run {
    /// Of `texts`, which are those of the rows from `first_row` on.
    pub fn of(language: Language, first_row: u32, texts: &[Box<str>]) -> Self {
        let (mut streams, mut keys) = (Vec::<Stream>::new(), HashMap::<Vec<u8>, usize>::default());
        // For each form that has been met, the streams of its stem and of itself.
        let mut forms = HashMap::<Box<str>, (usize, Option<usize>)>::default();
        let lengths = (first_row..).zip(texts).map(|(row, text)| {
            tokenize(text, |token| {
                let (of_stem, of_form) = forms.get(token.form).copied().unwrap_or_else(|| {
                    let mut stream_of = |key| {
                        let at = *keys.entry(key).or_insert(streams.len());
                        streams.resize_with(keys.len(), Stream::default);
                        at
                    };
                    let stem = stem(language, token.form);
                    let of_form = (stem != token.form).then(|| stream_of(key_of_form(token.form)));
                    let found = (stream_of(stem.as_bytes().to_vec()), of_form);
                    forms.insert(token.form.into(), found);
                    found
                });
                streams[of_stem].push(row, token.position);
                of_form.into_iter().for_each(|at| streams[at].push(row, 0));
            })
        });
        let (lengths, mut bytes) = (lengths.collect(), Vec::new());
        let mut keys = Vec::from_iter(keys);
        keys.sort_unstable();
        for (key, at) in keys {
            varint::put_bytes(&mut bytes, &key);
            varint::put_bytes(&mut bytes, &streams[at].bytes);
        }
        Self { bytes, lengths }
    }
}

/// Takes the next key and its stream off what is left of a run.
pub(super) fn take_entry<'a>(run: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    Some((varint::take_bytes(run)?, varint::take_bytes(run)?))
}

/// Takes the next row off a stream, given the one before or 0, and replaces `positions` with its.
pub(super) fn take_row(stream: &mut &[u8], previous: u32, positions: &mut Vec<u32>) -> Option<u32> {
    let (step, mut position) = (varint::take(stream)? >> 1, varint::take(stream)? as u32);
    positions.clear();
    positions.push(position);
    while stream.first().is_some_and(|byte| byte & 1 == 0) {
        position += (varint::take(stream)? >> 1) as u32;
        positions.push(position);
    }
    Some(previous + step as u32)
}
