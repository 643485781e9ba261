//! Streaming the vectors of a records file with ordinary reads.

use std::ops::Range;

use kithdb_formats::Schema;
use kithdb_formats::page::{PAGE_SIZE, PageFile};
use kithdb_formats::records::VECTORS;
use kithdb_recovery::{Captured, Flaw};

/// A run of rows stays in the L2 cache while every check looks at it.
const RUN_BYTES: usize = 192 << 10;

/// The vectors of a file whose other sections were found to fit the manifest.
pub(super) struct Vectors<'a> {
    pub captured: &'a Captured,
    pub file: &'a PageFile,
    pub schema: Schema,
    pub rows: u32,
}

/// Some consecutive rows, as read.
#[derive(Default)]
pub(super) struct Run {
    pages: Vec<u8>,
    first_page: usize,
    pub flaws: Vec<Flaw>,
}

impl Vectors<'_> {
    pub fn runs(&self) -> Vec<Range<u32>> {
        let step = (RUN_BYTES / self.schema.vector_bytes()).max(1);
        (0..self.rows)
            .step_by(step)
            .map(|first| first..self.rows.min(first + step as u32))
            .collect()
    }

    pub fn read(&self, rows: &Range<u32>, run: &mut Run) {
        let (start, end) = (self.offset_of(rows.start), self.offset_of(rows.end));
        run.first_page = start / PAGE_SIZE;
        run.pages.resize((end.div_ceil(PAGE_SIZE) - run.first_page) * PAGE_SIZE, 0);
        run.flaws = self.captured.read_pages(self.file.trailer(), run.first_page, &mut run.pages);
    }

    /// Decodes `row` of `run` into `vector`, unless it lies on a bad page.
    pub fn decode(&self, run: &Run, row: u32, vector: &mut Vec<f32>) -> bool {
        let start = self.offset_of(row);
        let bytes = start..start + self.schema.vector_bytes();
        let touches = |flaw: &Flaw| {
            bytes.start < flaw.pages.end * PAGE_SIZE && flaw.pages.start * PAGE_SIZE < bytes.end
        };
        let intact = !run.flaws.iter().any(touches);
        if intact {
            self.schema.decode_vector(
                &run.pages[start - run.first_page * PAGE_SIZE..][..bytes.len()],
                vector,
            );
        }
        intact
    }

    fn offset_of(&self, row: u32) -> usize {
        let pages = self.file.trailer().pages_of(VECTORS).expect("the records were opened");
        pages.start * PAGE_SIZE + row as usize * self.schema.vector_bytes()
    }
}
