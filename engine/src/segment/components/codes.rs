//! A segment's one-byte codes, which scans and every index share.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{FileEntry, Role};
use kithdb_formats::page::{PageFile, SectionId};
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Points, Shape};

use super::{Body, Builder, Check, Component, Opened, RowCheck, Unfinished};
use crate::Result;

pub(super) struct CodesComponent;

impl Component for CodesComponent {
    fn roles(&self) -> Vec<Role> {
        vec![Role::Codes]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let (records, progress) = (segment.opened.records(), builder.progress);
        Ok(vec![builder.write(FileKind::Codes, |sink| Codes::write(records, progress, sink))?])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        let codes = Codes::open(&files[0], segment.records().shape())?;
        segment.body = segment.records.take().map(|records| Body { records, codes });
        Ok(())
    }

    fn streamed(&self) -> &'static [SectionId] {
        &Codes::HALVES
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(Box::new(Codes::open(&files[0], shape)?))
    }
}

impl Check for Codes {
    fn row_bytes(&self) -> usize {
        self.stride()
    }

    fn rows(&self) -> Result<Option<RowCheck<'_>>> {
        let planes = self.planes_check()?;
        Ok(Some(Box::new(move |first, points, halves| {
            self.check(first, points, [halves[0], halves[1]])?;
            planes.as_ref().map_or(Ok(()), |check| check(first, points))
        })))
    }
}
