//! The user's own queries, kept in the store so that every segment is calibrated on them.

use kithdb_formats::manifest::FileEntry;
use kithdb_formats::page::{Array, PageFile, SectionId};
use kithdb_formats::{FileKind, Schema};
use kithdb_recovery::Staging;

use crate::{Result, validate};

const VECTORS: SectionId = SectionId::new(b"QRYS", 1);

pub(crate) struct Queries {
    pub entry: FileEntry,
    schema: Schema,
    vectors: Array<f32>,
}

impl Queries {
    pub fn write(staging: &mut Staging, schema: Schema, vectors: &[f32]) -> Result<Self> {
        let entry = staging.write(FileKind::Queries, |sink| {
            sink.section(VECTORS, bytemuck::cast_slice(vectors))
        })?;
        Self::open(&staging.directory().map(&entry)?, entry, schema)
    }

    pub fn open(file: &PageFile, entry: FileEntry, schema: Schema) -> Result<Self> {
        Ok(Self { entry, schema, vectors: file.list(VECTORS)? })
    }

    pub fn len(&self) -> usize {
        self.vectors.len() / self.schema.dim
    }

    /// The queries, end to end.
    pub fn to_vec(&self) -> Result<Vec<f32>> {
        Ok(self.vectors()?.flatten().copied().collect())
    }

    /// The queries, each checked as a new one would be.
    pub fn vectors(&self) -> Result<impl Iterator<Item = &[f32]>> {
        let vectors = self.vectors.all()?.chunks(self.schema.dim);
        for (at, vector) in vectors.clone().enumerate() {
            validate::vector(&self.schema, vector)
                .map_err(|problem| self.vectors.corrupt(at * self.schema.dim, problem))?;
        }
        Ok(vectors)
    }
}
