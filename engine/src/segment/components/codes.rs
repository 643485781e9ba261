//! A segment's one-byte codes, which scans and every index share.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{FileEntry, FileRole};
use kithdb_formats::page::{PageFile, SectionId};
use kithdb_indexes::codes::{Codes, PackedBounds};
use kithdb_indexes::{Points, Shape};

use super::{Body, Builder, Check, Component, Opened, RowCheck, Unfinished};
use crate::Result;

pub(super) struct CodesComponent;

impl Component for CodesComponent {
    fn roles(&self) -> Vec<FileRole> {
        vec![FileRole::Codes]
    }

    fn build(
        &self,
        builder: &mut Builder<'_>,
        segment: &mut Unfinished<'_>,
    ) -> Result<Vec<FileEntry>> {
        let (records, progress) = (segment.opened.records(), builder.progress);
        let keeps_centre =
            builder.indexes.iter().any(|info| info.spec.method().grows_around_centre());
        let earlier =
            segment.predecessor.filter(|_| keeps_centre).map(|old| &old.segment.body.codes);
        let entry = builder.write(FileKind::Codes, |sink| match records.shape().packing {
            Some(packing) => PackedBounds::write(
                records.shape(),
                packing,
                &records.stored_vectors()?,
                progress,
                sink,
            ),
            None => Codes::write_after(earlier, records, progress, sink),
        });
        Ok(vec![entry?])
    }

    fn open(&self, files: &[PageFile], segment: &mut Opened) -> Result<()> {
        let (file, records) = (&files[0], segment.records());
        let codes = match records.shape().packing {
            Some(packing) => PackedBounds::open(file, records.shape(), packing)?
                .with_rows(records.stored_vectors()?),
            None => Codes::open(file, records.shape())?,
        };
        segment.body = segment.records.take().map(|records| Body { records, codes });
        Ok(())
    }

    fn streamed(&self, shape: Shape) -> &'static [SectionId] {
        if shape.packing.is_some() { &[] } else { &Codes::HALVES }
    }

    fn check(&self, files: &[PageFile], shape: Shape) -> Result<Box<dyn Check>> {
        Ok(match shape.packing {
            Some(packing) => Box::new(PackedBounds::open(&files[0], shape, packing)?),
            None => Box::new(Codes::open(&files[0], shape)?),
        })
    }
}

impl Check for PackedBounds {
    fn rows(&self) -> Result<Option<RowCheck<'_>>> {
        Ok(Some(Box::new(|first, _, stored| self.check(first, stored[0]))))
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
