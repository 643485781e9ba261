//! What the first rows hold in one column.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use super::{Cell, Cells, key, names};

/// Each number counts cells.
#[derive(Clone, Default)]
pub struct Profile {
    /// Whether any row has such a cell, if only a null one.
    pub is_present: bool,
    pub filled: usize,
    vectors: usize,
    numbers: usize,
    whole_numbers: usize,
    zeros: usize,
    bit_strings: usize,
    text_keys: usize,
    pub has_repeats: bool,
}

impl Profile {
    pub fn of_columns<'a>(names: &[String], rows: impl Iterator<Item = &'a Cells>) -> Vec<Self> {
        let mut profiles = vec![Self::default(); names.len()];
        let are_named_as_vectors: Vec<_> =
            names.iter().map(|name| names::is_vector(name)).collect();
        let (hasher, mut seen) = (RandomState::new(), HashSet::new());
        for (column, cell) in rows.flatten() {
            profiles[*column].is_present = true;
            if matches!(cell, Cell::Null) {
                continue;
            }
            let (profile, number) = (&mut profiles[*column], cell.number());
            let value = number.as_ref().and_then(|number| number.parse::<f64>().ok());
            profile.filled += 1;
            profile.vectors += usize::from(cell.looks_like_a_vector(are_named_as_vectors[*column]));
            profile.numbers += usize::from(value.is_some());
            profile.whole_numbers += usize::from(value.is_some_and(|value| value.fract() == 0.0));
            profile.zeros += usize::from(value == Some(0.0));
            profile.bit_strings += usize::from(cell.bits().is_some());
            profile.text_keys += usize::from(key::is_text(cell));
            let text = number.as_deref().or(cell.text());
            profile.has_repeats |= !seen.insert(hasher.hash_one((column, text)));
        }
        profiles
    }

    // A majority decides these two, so that a bad cell is an error and does not change a role.

    pub fn holds_vectors(&self) -> bool {
        self.vectors > 0 && 2 * self.vectors >= self.filled
    }

    pub fn holds_numbers(&self) -> bool {
        self.numbers > 0 && 2 * self.numbers >= self.filled
    }

    pub fn has_a_number(&self) -> bool {
        self.numbers > 0
    }

    /// Whether it could be keys, years or labels. A dimension that is always zero could not.
    pub fn holds_whole_numbers(&self) -> bool {
        self.whole_numbers == self.numbers && self.zeros < self.numbers
    }

    pub fn has_fractions(&self) -> bool {
        self.whole_numbers < self.numbers
    }

    pub fn holds_bit_strings(&self) -> bool {
        self.filled > 0 && self.bit_strings == self.filled
    }

    pub fn is_numbers_but_for_one(&self) -> bool {
        self.numbers > 0 && self.filled - self.numbers <= 1
    }

    pub fn has_text_keys(&self) -> bool {
        self.text_keys > 0
    }
}
