//! Streaming a section of fixed-width rows with ordinary reads: the vectors, or their codes.

use std::ops::Range;

use kithdb_formats::page::{PAGE_SIZE, PageFile, SectionId};
use kithdb_formats::{FileName, Schema};
use kithdb_recovery::{Captured, Flaw};

/// The rows of a segment in runs that stay in the L2 cache while every check looks at them.
pub(super) fn runs(schema: &Schema, rows: u32) -> Vec<Range<u32>> {
    const RUN_BYTES: usize = 128 << 10;
    let step = (RUN_BYTES / (4 * schema.dim).max(64)).max(1);
    (0..rows).step_by(step).map(|first| first..rows.min(first + step as u32)).collect()
}

/// A section that was left on disk.
pub(super) struct Stream<'a> {
    name: FileName,
    captured: &'a Captured,
    file: &'a PageFile,
    start: usize,
    row_bytes: usize,
}

/// Some consecutive rows, as read.
#[derive(Default)]
pub(super) struct Run {
    pages: Vec<u8>,
    first_page: usize,
    pub flaws: Vec<Flaw>,
}

impl<'a> Stream<'a> {
    /// `file` must have been opened as what it is, which shows that the section holds every row.
    pub fn new(
        name: FileName,
        captured: &'a Captured,
        file: &'a PageFile,
        section: SectionId,
        row_bytes: usize,
    ) -> Self {
        let pages = file.trailer().pages_of(section).expect("the file was opened");
        Self { name, captured, file, start: pages.start * PAGE_SIZE, row_bytes }
    }

    pub fn name(&self) -> FileName {
        self.name
    }

    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    pub fn read(&self, rows: &Range<u32>, run: &mut Run) {
        let bytes = self.extent(rows);
        run.first_page = bytes.start / PAGE_SIZE;
        run.pages.resize((bytes.end.div_ceil(PAGE_SIZE) - run.first_page) * PAGE_SIZE, 0);
        run.flaws = self.captured.read_pages(self.file.trailer(), run.first_page, &mut run.pages);
    }

    /// The bytes of some rows of `run`, unless they touch a bad page.
    pub fn rows<'r>(&self, run: &'r Run, rows: &Range<u32>) -> Option<&'r [u8]> {
        let bytes = self.extent(rows);
        let touches = |flaw: &Flaw| {
            bytes.start < flaw.pages.end * PAGE_SIZE && flaw.pages.start * PAGE_SIZE < bytes.end
        };
        let is_intact = !run.flaws.iter().any(touches);
        is_intact.then(|| &run.pages[bytes.start - run.first_page * PAGE_SIZE..][..bytes.len()])
    }

    fn extent(&self, rows: &Range<u32>) -> Range<usize> {
        let offset = |row: u32| self.start + row as usize * self.row_bytes;
        offset(rows.start)..offset(rows.end)
    }
}
