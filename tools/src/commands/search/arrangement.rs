//! The flags that make an answer more than the k nearest.

use kithdb::{Cursor, Search};

#[derive(clap::Args)]
#[command(next_help_heading = "Arranging the hits")]
pub struct Arrangement {
    /// Give the page after the one that printed this cursor
    #[arg(long, value_name = "CURSOR", conflicts_with = "queries")]
    after: Option<Cursor>,
    /// Make -k count groups of records that have the same value in this field
    #[arg(long, value_name = "FIELD")]
    group_by: Option<String>,
    /// The most hits from each group [default: 1]
    #[arg(long, value_name = "N", requires = "group_by")]
    per_group: Option<usize>,
    /// From 0 to 1: how much it counts that the hits are far from each other
    #[arg(long, value_name = "WEIGHT", group = "pool")]
    diversity: Option<f64>,
    /// The nearest records that --diversity chooses from [default: 4 times k, and at least 20], or
    /// the best of each side that a hybrid search fuses [default: k, and at least 100]
    #[arg(long, value_name = "N", requires = "pool")]
    pub candidates: Option<usize>,
    /// Show only this field of the metadata; it can be given more than once
    #[arg(long, value_name = "FIELD")]
    field: Vec<String>,
    /// Print the cursor of the next page, as --after does too
    #[arg(long)]
    cursor: bool,
}

impl Arrangement {
    pub fn apply(&self, search: Search) -> Search {
        let search = self.after.iter().cloned().fold(search, Search::after);
        let search = self.group_by.iter().fold(search, Search::group_by);
        let search = self.per_group.into_iter().fold(search, Search::per_group);
        let search = self.diversity.into_iter().fold(search, Search::diversity);
        let search =
            self.diversity.and(self.candidates).into_iter().fold(search, Search::candidates);
        if self.field.is_empty() { search.with_metadata() } else { search.with_fields(&self.field) }
    }

    pub fn shows_cursor(&self) -> bool {
        self.cursor || self.after.is_some()
    }

    pub fn is_in_order_of_distance(&self) -> bool {
        self.group_by.is_none() && self.diversity.is_none()
    }
}
