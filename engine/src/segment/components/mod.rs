//! What a segment derives from its records. [`components`] lists it, and building, opening, fsck
//! and repair all follow that list.

mod codes;
mod columns;
mod index;
mod text;

use kithdb_formats::FormatError;
use kithdb_formats::manifest::{FileEntry, FileRole};
use kithdb_formats::page::{PageFile, SectionId};
use kithdb_formats::records::Records;
use kithdb_indexes::Shape;

use self::codes::CodesComponent;
use self::columns::ColumnsComponent;
pub(crate) use self::columns::TermLists;
pub(super) use self::index::{Groundwork, IndexComponent};
use self::text::TextComponent;
use super::build::{Builder, Unfinished};
use super::{Body, SegmentIndex, SegmentText};
use crate::{IndexInfo, Progress, Result};

/// The components of a segment that has `indexes`. Each may be built from those before it.
pub(crate) fn components(indexes: &[IndexInfo]) -> Vec<Box<dyn Component + '_>> {
    let mut all: Vec<Box<dyn Component>> =
        vec![Box::new(ColumnsComponent), Box::new(CodesComponent)];
    all.extend(indexes.iter().enumerate().map(|(at, info)| match info.spec.as_text() {
        Some(spec) => Box::new(TextComponent { at, spec }) as Box<dyn Component>,
        None => Box::new(IndexComponent { at, info }),
    }));
    all
}

/// Some files that are derived from a segment's records, and that are built and replaced together.
pub(crate) trait Component {
    /// Its files. Every other call lists them in this order.
    fn roles(&self) -> Vec<FileRole>;

    /// Writes the files.
    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>>;

    /// Opens the files in place, reading as little as it can, and adds the result to `segment`.
    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()>;

    /// The sections of its first file that are too large for fsck to hold. They have one row of
    /// bytes for each row of the segment, and are handed to [`Check::rows`] a run at a time.
    fn streamed(&self, _shape: Shape) -> &'static [SectionId] {
        &[]
    }

    /// Opens the files for fsck, which has verified their checksums. The records may be lost.
    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>>;
}

/// Verifies that a component's bytes make sense, and agree with the records.
pub(crate) trait Check: Sync {
    /// Verifies what does not depend on the vectors.
    fn structure(&self, _records: Option<&Records>, _progress: &Progress) -> Result<()> {
        Ok(())
    }

    /// The bytes of one row in each streamed section.
    fn row_bytes(&self) -> usize {
        0
    }

    /// The check of what does depend on them. fsck reads the vectors once, for all components.
    fn rows(&self) -> Result<Option<RowCheck<'_>>> {
        Ok(None)
    }
}

/// Verifies a run of rows, given the first row, the points end to end, and the same rows of each
/// streamed section and then of the stored vectors.
pub(crate) type RowCheck<'a> =
    Box<dyn Fn(u32, &[f32], &[&[u8]]) -> Result<(), FormatError> + Sync + 'a>;

/// A segment's records, and the components that have been opened so far.
pub(crate) struct Opened {
    /// Until the codes are opened, and take them into `body`.
    records: Option<Records>,
    body: Option<Body>,
    columns: Option<TermLists>,
    indexes: Vec<SegmentIndex>,
    texts: Vec<SegmentText>,
}

impl Opened {
    pub(super) fn of(records: Records) -> Self {
        Self {
            records: Some(records),
            body: None,
            columns: None,
            indexes: Vec::new(),
            texts: Vec::new(),
        }
    }

    fn records(&self) -> &Records {
        self.records.as_ref().unwrap_or_else(|| &self.body().records)
    }

    fn body(&self) -> &Body {
        self.body.as_ref().expect("the codes come before the indexes")
    }

    pub(super) fn finish(self) -> (Body, TermLists, Vec<SegmentIndex>, Vec<SegmentText>) {
        let (body, columns) = self.body.zip(self.columns).expect("every component was opened");
        (body, columns, self.indexes, self.texts)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_file_of_a_manifest_belongs_to_one_component() {
        let indexes = ["graph", "srs", "text:field=body"]
            .map(|spec| IndexInfo { name: String::new(), spec: spec.parse().unwrap() });
        let mut roles: Vec<_> = components(&indexes).iter().flat_map(|it| it.roles()).collect();
        roles.push(FileRole::Records);
        roles.sort();
        assert!(roles.iter().eq(
            &FileRole::all(&indexes.each_ref().map(IndexInfo::entry)).collect::<BTreeSet<_>>()
        ));
    }
}
