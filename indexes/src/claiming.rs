//! Refusing a build that the process has no memory for, whatever its kind.

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use crate::{Build, Index, Method, Result, Shape};

/// A method that claims what [`Method::memory`] names before it builds. The kinds then need not
/// check each of their allocations.
pub(crate) struct Claiming(pub Box<dyn Method>);

#[deny(clippy::missing_trait_methods)]
impl Method for Claiming {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let budget = build.budget.needing(self.memory(build.points.shape()))?;
        self.0.build(&Build { budget: &budget, ..*build }, sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        self.0.memory(shape)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        self.0.open(file, shape)
    }

    fn has_placeholder(&self) -> bool {
        self.0.has_placeholder()
    }

    fn is_approximate(&self) -> bool {
        self.0.is_approximate()
    }

    fn grows_around_centre(&self) -> bool {
        self.0.grows_around_centre()
    }

    fn can_guarantee(&self) -> bool {
        self.0.can_guarantee()
    }
}
