//! Small closed stores that have every kind of file and section between them.

use std::sync::LazyLock;

use kithdb::{Dtype, IndexSpec, KeyType, Language, Metric, Result, Schema, Store};
use kithdb_formats::manifest::{FileEntry, Manifest};
use serde_json::json;

use crate::crash::{STORE, options};
use crate::disk::{Disk, Image};
use crate::{data, forge, model, words};

pub(super) struct Sample {
    pub image: Image,
    pub manifest: Manifest,
    /// Those of its one segment, by file and name.
    pub sections: Vec<(FileEntry, String)>,
}

/// The field that has a text index, where one has.
pub(super) const TEXT_FIELD: &str = "body";

static SAMPLES: [LazyLock<Sample>; 8] = [
    LazyLock::new(|| {
        build(Schema::new(3, Metric::Cosine), 300, |store| store.calibrate(&data::queries(24, 3)))
    }),
    LazyLock::new(|| {
        build(Schema::new(70, Metric::Dot).keys(KeyType::Str).dtype(Dtype::F16), 60, |_| Ok(()))
    }),
    LazyLock::new(|| {
        build(Schema::new(2, Metric::L2), 400, |store| {
            store.set_properties(json!({ "model": "sample" }))?;
            store.add_text_index(TEXT_FIELD, Language::ENGLISH)
        })
    }),
    LazyLock::new(|| {
        let schema = Schema::new(20, Metric::L2).dtype(Dtype::U8);
        build(schema, 300, |store| store.add_index("srs", "srs:seed=7".parse()?))
    }),
    LazyLock::new(|| build(Schema::new(77, Metric::Hamming).dtype(Dtype::Bit), 300, |_| Ok(()))),
    // Large enough for a sweep.
    LazyLock::new(|| build(Schema::new(48, Metric::L2).dtype(Dtype::F16), 1700, |_| Ok(()))),
    // With enough long metadata for that to be compressed.
    LazyLock::new(|| build(Schema::new(1, Metric::L2), 100, |_| Ok(()))),
    LazyLock::new(|| {
        build(Schema::new(4, Metric::L2), 100, |store| {
            let mut kinds = IndexSpec::kinds().filter(|kind| kind.name != "graph");
            kinds.try_for_each(|kind| store.add_index(kind.name, kind.name.parse()?))
        })
    }),
];

/// One of the samples, whatever the `choice`.
pub(super) fn sample(choice: u8) -> &'static Sample {
    &SAMPLES[usize::from(choice) % SAMPLES.len()]
}

pub(super) fn with_text_index() -> &'static Sample {
    &SAMPLES[2]
}

fn build(schema: Schema, rows: usize, prepare: impl Fn(&Store) -> Result<()>) -> Sample {
    let (disk, mut rng) = (Disk::default(), data::rng(1));
    let mut changes = model::random_changes(&schema, rows as u64, rows, 0.0, &mut rng);
    for (_, metadata) in changes.iter_mut().filter_map(|(_, value)| value.as_mut()) {
        match schema.dim {
            1 => {
                *metadata = Some(json!({ "long": "lorem ".repeat(900), "n": [{ "a": 1 }] }).into())
            }
            2 => *metadata = Some(json!({ TEXT_FIELD: words::text(&mut rng).join(" ") }).into()),
            _ => {}
        }
    }
    let written = options(&disk).create(STORE, schema).and_then(|store| {
        prepare(&store)?;
        model::import(store.import()?, &changes)?;
        store.commit(model::batch(&model::random_changes(&schema, 100, 4, 0.3, &mut rng)))?;
        store.close()
    });
    written.expect("a sound store");
    let image = disk.image();
    Sample { manifest: forge::manifest(&image), sections: forge::sections(&image), image }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_samples_use_every_feature_and_one_can_be_swept() {
        for feature in kithdb_formats::FEATURES {
            assert!(SAMPLES.iter().any(|it| it.manifest.features.contains(*feature)), "{feature}");
        }
        assert!(SAMPLES.iter().flat_map(|it| &it.sections).any(|(_, name)| name == "PLAN"));
    }
}
