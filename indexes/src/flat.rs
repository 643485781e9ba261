//! The `flat` kind: no structure at all, so every search is an exact scan of the segment's codes.

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use crate::{Build, Index, Method, PointCheck, Proposal, Request, Result, Scratch, Shape};

pub(crate) struct Flat;

impl Method for Flat {
    fn build(&self, _: &Build<'_>, _: &mut dyn SectionSink) -> Result<()> {
        Ok(())
    }

    fn memory(&self, _: Shape) -> usize {
        0
    }

    fn open(&self, _: &PageFile, _: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(Self))
    }

    fn is_approximate(&self) -> bool {
        false
    }
}

impl Index for Flat {
    fn propose(
        &self,
        _: &Request<'_>,
        _: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal, FormatError> {
        rows.clear();
        Ok(Proposal::default())
    }

    fn check(&self) -> Result<(), FormatError> {
        Ok(())
    }

    fn point_check(&self) -> Result<PointCheck<'_>, FormatError> {
        Ok(Box::new(|_, _| Ok(())))
    }

    fn describe(&self) -> String {
        "exact scan".to_owned()
    }
}
