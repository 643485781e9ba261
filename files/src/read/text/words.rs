//! Word vectors: word2vec's text and binary forms, fastText's `.vec`, and GloVe.
//!
//! A line with the count and the dimension may come first. Then each row is a word and its numbers.

use std::io::BufRead;

use anyhow::{Context, Result, anyhow, bail, ensure};
use kithdb::{KeyType, limits};

use super::invalid::Mender;
use super::{HEAD_BYTES, MOST_ROW_BYTES, commonest, counts_up_from, decoded};
use crate::phrases::shortened;
use crate::read::packed::Element;
use crate::read::{Chosen, Hints, Layout, NoRows, Reader, Row, RowReader, Source, checked_dim};

const SAMPLE_LINES: usize = 50;
const SEPARATORS: [char; 2] = [' ', '\t'];

pub(in crate::read) fn open(mut source: Source, hints: &Hints) -> Result<Reader> {
    let is_binary = is_binary(source.peek(HEAD_BYTES)?);
    let (mut source, first_line) = if is_binary { (source, 1) } else { decoded(source, hints)? };
    let head = String::from_utf8_lossy(source.peek(HEAD_BYTES)?).into_owned();
    let counts = head.lines().next().and_then(count_line);
    let lines = sample(&head).skip(usize::from(counts.is_some()));
    // Not the least, which one damaged line would decide for all.
    let usual = commonest(lines.map(numbers_at_end)).filter(|_| !is_binary);
    let dim = match (counts, usual) {
        (Some((_, dim)), Some(usual)) if usual as u64 != dim => {
            bail!("its first line claims {dim} dimensions, but most rows have {usual}")
        }
        (Some((_, dim)), _) => checked_dim(dim)?,
        (None, usual) => checked_dim(usual.ok_or_else(|| anyhow::Error::msg(NoRows))?)
            .context("its lines are not a word followed by numbers")?,
    };
    if counts.is_some() {
        source.read_through(b'\n', MOST_ROW_BYTES)?;
    }
    let has_keys = hints.key_column.as_deref() != Some("none");
    Ok(Box::new(Words {
        source,
        layout: Layout {
            dim,
            rows: counts.map(|(rows, _)| rows),
            keys: has_keys.then_some(KeyType::Str),
        },
        packed: is_binary.then(|| Element::new(&"<f4".parse()?)).transpose()?,
        rows_read: 0,
        mender: Mender::new(hints),
        line: first_line - u64::from(counts.is_none()),
    }))
}

/// Whether a count line is followed by a word and then by bytes that no text has.
pub fn is_binary(head: &[u8]) -> bool {
    let mut lines = head.splitn(2, |&byte| byte == b'\n');
    let counts = lines.next().and_then(|line| count_line(str::from_utf8(line).ok()?));
    let (Some((_, dim)), Some(rest)) = (counts, lines.next()) else { return false };
    let rest = String::from_utf8_lossy(rest);
    let is_a_row = sample(&rest).take(2).any(|line| numbers_at_end(line) as u64 >= dim);
    let after_the_word = rest.split_once(' ').map_or("", |(_, after)| after);
    let mut start = after_the_word.chars().take((dim as usize).saturating_mul(4));
    !is_a_row && start.any(|c| !c.is_ascii_graphic() && !c.is_ascii_whitespace())
}

/// Whether text is word vectors, and not a table whose first column only looks like words.
pub fn is_text(head: &str) -> bool {
    let lines: Vec<_> = sample(head).collect();
    match (lines.first().and_then(|line| count_line(line)), &lines[..]) {
        (Some((_, dim)), [_, second, ..]) if dim > 1 && numbers_at_end(second) as u64 >= dim => {
            true
        }
        (_, [first, ..]) => {
            let fields: Vec<_> = first.split(' ').skip(1).collect();
            let is_header = (0..=1).any(|start| counts_up_from(start, &fields));
            let starts_with_a_word = |line: &&str| {
                line.split_whitespace().next().is_some_and(|it| it.parse::<f32>().is_err())
            };
            !is_header
                && !first.contains('\t')
                && numbers_at_end(first) > 1
                && lines.iter().any(starts_with_a_word)
        }
        (_, []) => false,
    }
}

fn sample(head: &str) -> impl Iterator<Item = &str> {
    head.lines().filter(|line| !line.trim().is_empty()).take(SAMPLE_LINES)
}

fn count_line(line: &str) -> Option<(u64, u64)> {
    let (rows, dim) = line.trim().split_once(SEPARATORS)?;
    Some((rows.parse().ok()?, dim.trim().parse().ok()?))
}

/// The first field is the word even if it looks like a number.
fn numbers_at_end(line: &str) -> usize {
    let (_, rest) = line.split_once(SEPARATORS).unwrap_or_default();
    rest.split_ascii_whitespace().rev().take_while(|field| field.parse::<f32>().is_ok()).count()
}

/// A word, unless its row is left out, and its vector.
type Entry = (Option<String>, Vec<f32>);

struct Words {
    source: Source,
    layout: Layout,
    /// The element of the binary form.
    packed: Option<Element>,
    rows_read: u64,
    mender: Mender,
    line: u64,
}

impl Words {
    /// Words may hold spaces, so the numbers are taken from the end.
    fn read_line(&mut self) -> Result<Option<Entry>> {
        let line = loop {
            self.line += 1;
            let line = self.source.read_through(b'\n', MOST_ROW_BYTES)?;
            ensure!(line.len() < MOST_ROW_BYTES, "the line has no end within 64 MiB");
            if line.is_empty() {
                return Ok(None);
            } else if !line.trim_ascii().is_empty() {
                break line;
            }
        };
        let Some(texts) = self.mender.row(&[line.trim_ascii_end()])? else {
            return Ok(Some((None, Vec::new())));
        };
        let (mut rest, dim) = (&*texts[0], self.layout.dim);
        let mut vector = vec![0.0; dim];
        for element in vector.iter_mut().rev() {
            let (before, field) = (rest.trim_end_matches(SEPARATORS).rsplit_once(SEPARATORS))
                .with_context(|| format!("the line is too short for a word and {dim} numbers"))?;
            *element = field.parse().ok().with_context(|| {
                format!(
                    "{:?} is not a number, and the line must end in {dim}",
                    shortened(field, 40)
                )
            })?;
            rest = before;
        }
        let word = Some(rest.trim_end_matches(SEPARATORS)).filter(|word| !word.is_empty());
        Ok(Some((Some(word.unwrap_or(rest).to_owned()), vector)))
    }
}

fn read_packed(
    source: &mut Source,
    element: &Element,
    dim: usize,
    mender: &mut Mender,
) -> Result<Option<Entry>> {
    // Some writers end each row with a line break.
    if source.peek(1)? == b"\n" {
        source.consume(1);
    }
    if source.is_at_end()? {
        return Ok(None);
    }
    let word = source.read_through(b' ', limits::KEY_BYTES + 1)?;
    let word =
        word.strip_suffix(b" ").context("the word has no end; the file is damaged or cut short")?;
    let word = mender.row(&[word]).map_err(|_| {
        anyhow!("the word is not UTF-8, as when word2vec cuts a long one short; give --invalid-text mend or --invalid-text skip")
    })?;
    let mut packed = vec![0; dim * element.bytes];
    source.fill(&mut packed)?;
    Ok(Some((word.map(|texts| texts.concat()), element.decode(&packed)?)))
}

impl Words {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        let row = match &self.packed {
            Some(element) => {
                read_packed(&mut self.source, element, self.layout.dim, &mut self.mender)?
            }
            None => self.read_line()?,
        };
        if let Some(claimed) = self.layout.rows {
            match (&row, self.rows_read < claimed) {
                (None, true) => bail!(
                    "the file is cut short: its first line claims {claimed} rows; copy it again, \
                     or if it was cropped on purpose, give --max-rows {}",
                    self.rows_read
                ),
                (Some(_), false) => bail!("its first line claims only {claimed} rows"),
                _ => self.rows_read += u64::from(row.is_some()),
            }
        }
        Ok(row)
    }
}

impl RowReader for Words {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn next_row(&mut self) -> Result<Option<Row>> {
        while let Some((word, vector)) = self.next_entry()? {
            if let Some(word) = word {
                return Ok(Some(Row {
                    key: self.layout.keys.map(|_| word.into()),
                    vector,
                    metadata: None,
                }));
            }
        }
        Ok(None)
    }

    fn warnings(&self) -> Vec<String> {
        self.mender.warning().into_iter().collect()
    }

    fn chosen(&self) -> Chosen {
        Chosen { key_column: self.layout.keys.map(|_| "word".to_owned()), ..Chosen::default() }
    }

    fn line(&self) -> Option<u64> {
        self.packed.is_none().then_some(self.line)
    }
}
