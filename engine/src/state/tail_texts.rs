//! The text indexes of some rows of a tail. The first search that needs one makes it, in memory and in
//! the format of a segment's.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use kithdb_formats::MemoryBudget;
use kithdb_formats::batch::Put;
use kithdb_formats::page::PageFile;
use kithdb_indexes::text::{TextIndex, TextSpec, TextWriter};

use crate::filter::path::{Path, text_at};
use crate::segment::SegmentText;
use crate::{Error, Progress, Result};

/// It has no lock that a `fork` could leave held. Two searches may make the same index, and one is kept.
#[derive(Default)]
pub(super) struct TailTexts(ArcSwapOption<Vec<Arc<SegmentText>>>);

impl TailTexts {
    /// The index of `rows`. Those of one number are always the same.
    pub fn get<'a>(
        &self,
        spec: &TextSpec,
        rows: impl ExactSizeIterator<Item = &'a Put>,
    ) -> Result<Arc<SegmentText>> {
        let (kept, count) = (self.0.load(), rows.len() as u32);
        let kept = kept.as_deref().map_or(&[][..], Vec::as_slice);
        let is_alike = |text: &&Arc<SegmentText>| text.index.spec() == spec;
        if let Some(text) = kept.iter().filter(is_alike).find(|text| text.index.rows() == count) {
            return Ok(Arc::clone(text));
        }
        let (mut writer, path) = (
            TextWriter::new(spec, &MemoryBudget::without_disk(usize::MAX), 1),
            Path::of_text_index(spec),
        );
        let file = PageFile::in_memory(|sink| {
            for row in rows {
                writer.push(text_at(row.metadata.as_deref(), &path).into())?;
            }
            writer.finish(&Progress::new(), sink)
        });
        let file = file.map_err(|error| Error::building("the tail".as_ref(), error))?;
        let text = Arc::new(SegmentText::new(TextIndex::open(&file, spec, count)?));
        self.0.store(Some(Arc::new([kept, std::slice::from_ref(&text)].concat())));
        Ok(text)
    }
}
