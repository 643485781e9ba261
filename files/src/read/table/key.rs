//! A cell as a key, with every digit that it had.

use anyhow::{Result, bail, ensure};
use kithdb::{Key, KeyType};

use super::{Cell, Profile};
use crate::phrases::shortened;

/// Whether only a string can hold this key as typed.
pub fn is_text(cell: &Cell) -> bool {
    match (cell, cell.number()) {
        (Cell::Text(_) | Cell::Untyped(..), None) => true,
        (_, Some(number)) if number.bytes().all(|byte| byte.is_ascii_digit()) => {
            number.parse::<u64>().map_or(true, |key| key.to_string() != number)
        }
        // Words that happen to parse, such as "infinity".
        (Cell::Untyped(..), Some(number)) => !number.contains(|c: char| c.is_ascii_digit()),
        _ => false,
    }
}

/// Gives an integer wherever that loses nothing. The importer turns it into text if need be.
pub fn read(cell: &Cell, column: &Profile, wanted: Option<KeyType>) -> Result<Key> {
    let number = cell.number();
    let typed = match (cell, &number) {
        (Cell::Null, _) => bail!("the key is missing; fill it in, or give --key-column none"),
        (Cell::Text(text) | Cell::Untyped(text, _), _) => text,
        (_, Some(number)) => number.as_ref(),
        _ => bail!("the key is neither a number nor text; choose another with --key-column"),
    };
    let is_a_total = matches!(cell, Cell::Untyped(..))
        && column.is_numbers_but_for_one()
        && ["total", "sum", "grand total"].iter().any(|word| typed.eq_ignore_ascii_case(word));
    ensure!(
        !is_a_total || wanted.is_some(),
        "the key {typed:?} seems to mark a spreadsheet's sums; \
         stop before this row with --max-rows, or keep it with --keys str"
    );
    let wants_text =
        wanted.map_or(column.has_text_keys() || is_text(cell), |it| it == KeyType::Str);
    let Some(number) = number.as_deref().filter(|_| !wants_text) else { return Ok(typed.into()) };
    if let Some(key) = number.parse().ok().filter(|_| wanted.is_some() || !number.starts_with('+'))
    {
        return Ok(Key::Int(key));
    }
    let (value, shown) = (number.parse::<f64>()?, shortened(typed, 40));
    ensure!(
        value >= 0.0 && value.fract() == 0.0,
        "the key {shown} is not a whole number from 0 up; --keys str keeps keys as typed"
    );
    let exact_below = 2f64.powi(if matches!(cell, Cell::F32(_)) { 24 } else { 53 });
    // A spreadsheet shows 123456789012 as 1.23457E+11, and saves what it shows.
    let digits =
        number.split(['e', 'E']).next().unwrap_or_default().matches(char::is_numeric).count();
    ensure!(
        value < exact_below && value < 10f64.powi(digits.min(20) as i32),
        "the key {shown} is a rounded number and may have lost digits; \
         write the keys as integers or text, or keep them as typed with --keys str"
    );
    ensure!(
        wanted.is_some() || !matches!(cell, Cell::Untyped(..)),
        "the key {shown} could be an integer or text; give --keys int or --keys str"
    );
    Ok(Key::Int(value as u64))
}
