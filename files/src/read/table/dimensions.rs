//! Finding the vector among the columns, where no flag names it. A doubt is an error.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use super::names::{self, listed_at};
use super::{Columns, Roles};
use crate::phrases::listed;
use crate::read::Hints;

/// One of the `free` columns that holds whole vectors, or a column for each dimension.
pub fn find(columns: &Columns, free: &[usize], roles: &Roles, hints: &Hints) -> Result<Vec<usize>> {
    let (names, profiles) = (&columns.names, &roles.profiles);
    let lists = those(free, |at| {
        profiles[at].holds_vectors()
            || profiles[at].holds_bit_strings() && names::is_vector(&names[at])
    });
    let named_lists = those(&lists, |at| names::is_vector(&names[at]));
    let series = if columns.are_unnamed { Vec::new() } else { series(names, free, roles)? };
    let mut candidates: Vec<_> = if named_lists.is_empty() { &lists } else { &named_lists }
        .iter()
        .map(|&column| vec![column])
        .collect();
    if named_lists.is_empty() {
        // Its first rows may be null or damaged, and then no other column may take its place.
        let is_broken = |at: usize| {
            ["vector", "embedding"].iter().any(|name| names[at].eq_ignore_ascii_case(name))
        };
        candidates.extend(those(free, is_broken).into_iter().map(|column| vec![column]));
        candidates.extend(series);
    }
    if candidates.len() > 1 {
        let firsts: Vec<_> = candidates.iter().map(|candidate| candidate[0]).collect();
        bail!(
            "any of {} could hold the vectors; choose with --vector-column",
            listed_at(names, &firsts)
        );
    }
    candidates.pop().map_or_else(|| loose_numbers(columns, free, roles, hints), Ok)
}

fn those(columns: &[usize], test: impl Fn(usize) -> bool) -> Vec<usize> {
    columns.iter().copied().filter(|&column| test(column)).collect()
}

/// Each family of numbered columns, such as `d0`, `d1`, `d2`, in the order of its numbers.
fn series(names: &[String], free: &[usize], roles: &Roles) -> Result<Vec<Vec<usize>>> {
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for &column in free {
        if let Some((stem, number)) = names::numbered(&names[column]) {
            families.entry(stem).or_default().push((number, column));
        }
    }
    let has_lists = free.iter().any(|&column| roles.profiles[column].holds_vectors());
    let mut found = Vec::new();
    for mut family in families.into_values().filter(|family| family.len() > 1) {
        family.sort_unstable();
        let columns: Vec<_> = family.iter().map(|&(_, column)| column).collect();
        if !columns.iter().any(|&column| roles.profiles[column].holds_numbers()) {
            continue;
        }
        if let Some(gap) = family.windows(2).find(|pair| pair[1].0 - pair[0].0 != 1) {
            ensure!(
                has_lists,
                "the numbered columns jump from {:?} to {:?}; if none is missing, name them with --vector-column",
                names[gap[0].1],
                names[gap[1].1]
            );
        }
        found.push(columns);
    }
    Ok(found)
}

/// Columns of numbers whose names do not show that they belong together.
fn loose_numbers(
    columns: &Columns,
    free: &[usize],
    roles: &Roles,
    hints: &Hints,
) -> Result<Vec<usize>> {
    let (names, profiles) = (&columns.names, &roles.profiles);
    let numbers = those(free, |at| profiles[at].has_a_number() && columns.index != Some(at));
    let [first, .., last] = numbers[..] else {
        bail!(
            "no column holds vectors among {}; each row needs a list of numbers, base64 or a number \
             in each of several columns, which --vector-column can name",
            listed(names)
        );
    };
    let could_be_a_dimension = |&at: &usize| {
        (columns.are_unnamed || profiles[at].filled == 0) && !profiles[at].has_a_number()
    };
    if let Some(gap) =
        free.iter().copied().filter(|at| (first..last).contains(at)).find(could_be_a_dimension)
    {
        bail!(
            "column {:?} is amid the numbers, but holds none; name the dimensions with --vector-column",
            names[gap]
        );
    }
    let is_axis =
        |at: usize| ["x", "y", "z", "w"].iter().any(|it| names[at].eq_ignore_ascii_case(it));
    if hints.expects(numbers.len()) || numbers.iter().all(|&at| is_axis(at)) {
        return Ok(numbers);
    }
    let has_fractions = numbers.iter().any(|&at| profiles[at].has_fractions());
    let first_is_whole = !profiles[first].has_fractions();
    if columns.are_unnamed && first_is_whole && hints.expects(numbers.len() - 1) && has_fractions {
        return Ok(numbers[1..].to_vec());
    }
    let has_no_key = roles.key.is_none() && hints.key_column.is_none();
    ensure!(
        !(has_no_key && first_is_whole && !profiles[first].has_repeats),
        "column {0:?} could hold keys or a dimension; give --key-column {0} or --key-column none",
        names[first]
    );
    // Without a header whole numbers are suspect only at the ends, and only beside fractions.
    let mut suspects = those(&numbers, |at| profiles[at].holds_whole_numbers());
    if columns.are_unnamed {
        suspects.retain(|&at| {
            has_fractions && (at == last || at == first && hints.key_column.is_none())
        });
    }
    ensure!(
        suspects.is_empty(),
        "the whole numbers in {} could be dimensions or metadata; \
         name the dimensions with --vector-column, as in {}..{}",
        listed_at(names, &suspects),
        names[first],
        names[last]
    );
    Ok(numbers)
}
