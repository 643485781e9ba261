//! Repairing a records file that was cut short.

use kithdb::{KeyType, Metric, Schema};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Image};
use kithdb_tests::forge::as_first_release;
use kithdb_tests::model::{self, Model};

use crate::Outcome;
use crate::repair::{file, repaired};

const ROWS: usize = 600;
const ROWS_PER_PAGE: usize = 64;
/// The header and the vectors.
const PAGES_BEFORE_KEYS: usize = 1 + ROWS.div_ceil(ROWS_PER_PAGE);

fn store(keys: KeyType) -> kithdb::Result<(Image, Model)> {
    let (disk, schema) = (Disk::default(), Schema::new(16, Metric::L2).keys(keys));
    let store = options(&disk).index("flat".parse()?).create(STORE, schema)?;
    let row = |at| {
        (
            model::key(&schema, at),
            Some((data::vector(at, 16), Some(serde_json::json!({ "n": at }).into()))),
        )
    };
    model::import(store.import()?, &Vec::from_iter((0..ROWS as u64).map(row)))?;
    Ok((disk.image(), Model::of(&store.snapshot())?))
}

/// The store with its records file cut at each half page, with the whole pages left and all there were.
fn cuts(image: &Image) -> impl Iterator<Item = (Disk, usize, usize)> {
    let path = file(image, ".records");
    let whole = image.read(&path).to_vec();
    (0..whole.len()).step_by(PAGE_SIZE / 2).map(move |len| {
        (
            Disk::with(image.damaged(&path, Some(whole[..len].to_vec()))),
            len / PAGE_SIZE,
            whole.len() / PAGE_SIZE,
        )
    })
}

#[test]
fn every_whole_page_of_vectors_is_saved_and_the_rest_is_listed_by_key() -> Outcome {
    for keys in [KeyType::Int, KeyType::Str] {
        let (image, model) = store(keys)?;
        for (disk, pages, all) in cuts(&image) {
            let (report, repair) = repaired(&disk, &model)?;
            assert!(
                repair.records >= ROWS.min(pages.saturating_sub(1) * ROWS_PER_PAGE),
                "{pages} pages"
            );
            assert_eq!(
                (repair.records + repair.lost_keys.len(), repair.lost_unnamed, repair.unverified),
                (ROWS, 0, 0)
            );
            // The last sections are two pages of offsets, which have a spare, and the two trailers.
            assert!(repair.is_lossless() || pages < all - 4, "{pages} pages: {report}");
            assert_eq!(report.to_string().starts_with("Lost "), !repair.is_lossless());
        }
    }
    Ok(())
}

#[test]
fn a_file_of_the_first_release_is_saved_as_far_as_it_has_keys() -> Outcome {
    for (keys, key_pages) in [(KeyType::Int, 2), (KeyType::Str, 4)] {
        let (image, model) = store(keys)?;
        for (disk, pages, all) in cuts(&as_first_release(&image)) {
            let (_, repair) = repaired(&disk, &model)?;
            assert!(repair.is_lossless() || pages < all - 2, "{pages} pages: {repair:?}");
            assert!(
                repair.records == ROWS || pages < PAGES_BEFORE_KEYS + key_pages,
                "{pages} pages"
            );
            assert_eq!(repair.unverified, if repair.is_lossless() { 0 } else { repair.records });
        }
    }
    Ok(())
}
