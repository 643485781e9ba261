//! Columns that line up.

use super::printable;

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Right,
}

pub struct Table<const COLUMNS: usize> {
    aligns: [Align; COLUMNS],
    rows: Vec<[String; COLUMNS]>,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    pub fn new(columns: [(&str, Align); COLUMNS]) -> Self {
        let headings = columns.map(|(heading, _)| heading.to_owned());
        Self { aligns: columns.map(|(_, align)| align), rows: vec![headings] }
    }

    pub fn push(&mut self, cells: [String; COLUMNS]) {
        // Escaped now, because an escape is wider than the character that it stands for.
        self.rows.push(cells.map(|cell| printable(&cell).into_owned()));
    }

    pub fn lines(&self) -> Vec<String> {
        let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
            self.rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        let line = |row: &[String; COLUMNS]| {
            let cells = row.iter().zip(widths).zip(self.aligns);
            // A column with neither heading nor content takes no room.
            let cells = cells.filter(|&((_, width), _)| width > 0);
            let cells = cells.map(|((cell, width), align)| match align {
                Align::Left => format!("{cell:<width$}  "),
                Align::Right => format!("{cell:>width$}  "),
            });
            cells.collect::<String>().trim_end().to_owned()
        };
        self.rows.iter().map(line).collect()
    }
}
