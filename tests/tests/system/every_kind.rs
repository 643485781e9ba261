//! What every index kind owes the engine's users, through the public API.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use kithdb::{
    Dtype, Filter, Hit, Impact, IndexSpec, Key, Metric, Progress, Schema, Search, Store, Strategy,
};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_tests::crash::{STORE, on_one_thread, options};
use kithdb_tests::data::{self, index_names};
use kithdb_tests::disk::{Disk, Loss};
use kithdb_tests::model::{self, Change, Model};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::Outcome;

const DIM: usize = 8;
const K: usize = 5;
const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Dot];

/// Runs `test` for each kind, and names all that fail.
fn for_every_kind(test: impl Fn(&str) -> Outcome + Sync) {
    let fails = |kind: &&str| {
        println!("{kind}");
        let run = || on_one_thread(|| test(kind).unwrap_or_else(|error| panic!("{error}")));
        panic::catch_unwind(AssertUnwindSafe(run)).is_err()
    };
    let failed: Vec<_> = IndexSpec::kinds().map(|kind| kind.name).filter(fails).collect();
    assert!(failed.is_empty(), "failed: {failed:?}");
}

/// A store on a simulated disk, with what it should hold.
struct Subject {
    disk: Disk,
    store: Store,
    model: Model,
}

impl Subject {
    fn new(kind: &str, schema: Schema, records: &[Change]) -> kithdb::Result<Self> {
        let (disk, mut model) = (Disk::default(), Model::default());
        let store = options(&disk).index(kind.parse()?).create(STORE, schema)?;
        model::import(store.import()?, records)?;
        model.apply(records);
        Ok(Self { disk, store, model })
    }

    fn open(disk: Disk, model: &Model) -> kithdb::Result<Self> {
        Ok(Self { store: options(&disk).open(STORE)?, disk, model: model.clone() })
    }

    fn commit(&mut self, changes: &[Change]) -> kithdb::Result<()> {
        self.model.apply(changes);
        self.store.commit(model::batch(changes))
    }

    /// Searches in several ways, holds the hits against the model, and returns them.
    fn check(&self, queries: &[Vec<f32>]) -> kithdb::Result<Vec<Vec<Hit>>> {
        let (store, metric, top) = (&self.store, self.store.schema().metric, Search::top(K));
        let mut answers = Vec::new();
        for modulus in [1, 2, 50] {
            let matches = |key: &Key| key.as_int().is_some_and(|key| key % modulus == 0);
            let matching = self.model.0.keys().filter(|key| matches(key)).count();
            for mut search in
                [top.clone().recall(0.9), top.clone().effort(K), top.clone().effort(40)]
            {
                if modulus > 1 {
                    search = search.filter(Filter::field(&format!("mod{modulus}")).eq(0));
                }
                for (query, hits) in queries.iter().zip(store.search_many(queries, &search)?) {
                    assert_eq!(hits, store.search(query, &search)?, "alone, {metric}, {search:?}");
                    assert_eq!(hits.len(), K.min(matching), "{metric}, {search:?}");
                    assert!(hits.is_sorted_by(|a, b| (a.distance, &a.key) < (b.distance, &b.key)));
                    for Hit { key, distance, .. } in &hits {
                        let truth = model::distance(metric, query, &self.model.0[key].0);
                        assert!(
                            matches(key) && (distance - truth).abs() <= 1e-9 * truth.abs().max(1.0)
                        );
                    }
                    answers.push(hits);
                }
            }
        }
        if !store.is_empty() {
            let recall = data::recall(store, queries, &top.effort(K.max(store.len())))?;
            assert!(recall >= 0.95, "{metric}: recall {recall} at full effort");
        }
        Ok(answers)
    }

    fn assert_sound(&self) -> Outcome {
        let report = options(&self.disk).fsck(STORE, &Progress::new())?;
        assert!(report.is_ok(), "{report:?}");
        assert!(Model::of(&self.store.snapshot())? == self.model);
        Ok(())
    }
}

fn records(keys: Range<u64>, vector: impl Fn(u64) -> Vec<f32>) -> Vec<Change> {
    let metadata = |key: u64| serde_json::json!({ "mod2": key % 2, "mod50": key % 50 }).into();
    keys.map(|key| (key.into(), Some((vector(key), Some(metadata(key)))))).collect()
}

fn gaussians(keys: Range<u64>) -> Vec<Change> {
    records(keys, |key| data::vector(key, DIM))
}

fn deletions(keys: impl Iterator<Item = u64>) -> Vec<Change> {
    keys.map(|key| (key.into(), None)).collect()
}

/// Whether the first segment's index answered, with no scan.
fn uses_index(store: &Store, query: &[f32], search: &Search) -> kithdb::Result<bool> {
    let steps = store.snapshot().explain(query, search)?.steps;
    Ok(matches!(steps[0].strategy, Strategy::Index { .. }))
}

#[test]
fn inserts_deletes_filters_merges_compaction_and_reopening_under_every_metric() {
    let queries = data::queries(12, DIM);
    for_every_kind(|kind| {
        for metric in METRICS {
            let mut subject = Subject::new(kind, Schema::new(DIM, metric), &gaussians(0..400))?;
            subject.check(&queries)?;
            // `flann` may find that a scan is best.
            if kind != "flann" {
                let used = uses_index(&subject.store, &queries[0], &Search::top(K).effort(40))?;
                assert_eq!(used, kind != "flat", "{metric}");
            }
            subject.commit(&deletions((0..400).step_by(3)))?;
            subject.commit(&records(380..440, |key| data::vector(key + 1000, DIM)))?;
            subject.check(&queries)?;
            subject.store.wait_idle()?;
            assert_eq!(subject.store.info()?.segments.len(), 1, "the segments were merged");
            subject.check(&queries)?;
            subject.assert_sound()?;

            subject.commit(&deletions(100..250))?;
            subject.store.compact()?;
            let answers = subject.check(&queries)?;
            subject.store.close()?;
            let subject = Subject::open(subject.disk, &subject.model)?;
            assert!(subject.check(&queries)? == answers, "{metric}: reopening changed an answer");
            subject.assert_sound()?;
        }
        Ok(())
    });
}

/// Vectors of `dim` elements that fill only four dimensions: slow to scan, and easy to index.
fn embedded(dim: usize) -> impl Fn(u64) -> Vec<f32> {
    let axes = data::queries(dim as u64, 4);
    move |key| {
        let point = data::vector(key, 4);
        axes.iter().map(|axis| axis.iter().zip(&point).map(|(a, b)| a * b).sum()).collect()
    }
}

#[test]
fn a_requested_recall_is_met() {
    for_every_kind(|kind| {
        // Large enough that the planner prefers the index to a scan, which would meet any recall.
        let (rows, dim) = if ["napp", "sh"].contains(&kind) { (8000, 1024) } else { (4000, 256) };
        // `qalsh` costs more than a scan at any size that a test can afford.
        let is_scanned = ["flat", "qalsh"].contains(&kind);
        let (vector, schema) = (embedded(dim), Schema::new(dim, Metric::L2));
        let Subject { store, .. } = Subject::new(kind, schema, &records(0..rows, &vector))?;
        let queries: Vec<_> = (rows..rows + 500).map(vector).collect();
        for (wanted, filter) in [(0.5, "mod50 >= 0"), (0.9, "mod50 >= 0"), (0.9, "mod50 >= 10")] {
            let search = Search::top(10).recall(wanted).filter(filter.parse()?);
            let recall = data::recall(&store, &queries, &search)?;
            assert!(recall >= data::promised(wanted), "{recall} for {wanted} where {filter}");
            // A sweep would say nothing of the kind, but the `graph` index counts on them.
            let is_own = |it| {
                matches!(it, Strategy::Index { .. }) || kind == "graph" && it == Strategy::CodeScan
            };
            let unscanned = data::answered_by(&store, &queries[..50], &search, is_own)?;
            let expected = if is_scanned { 0.0..=0.0 } else { data::MOSTLY..=1.0 };
            assert!(expected.contains(&unscanned), "{unscanned} for {wanted} where {filter}");
        }
        Ok(())
    });
}

#[test]
fn a_damaged_index_is_found_and_rebuilt_to_give_the_same_answers() {
    let queries = data::queries(4, DIM);
    for_every_kind(|kind| {
        let subject = Subject::new(kind, Schema::new(DIM, Metric::Cosine), &gaussians(0..200))?;
        let answers = subject.check(&queries)?;
        subject.store.close()?;
        let image = subject.disk.image();
        let mut paths = image.paths().into_iter();
        let path =
            paths.find(|path| path.extension() == Some("index".as_ref())).ok_or("no index")?;
        let mut bytes = image.read(&path).to_vec();
        bytes[PAGE_SIZE] ^= 1;

        let disk = Disk::with(image.damaged(&path, Some(bytes)));
        let findings = options(&disk).fsck(STORE, &Progress::new())?.findings;
        assert!(
            matches!(&findings[..], [only] if only.impact == Impact::Rebuildable),
            "{findings:?}"
        );
        let repair = options(&disk).repair(STORE, &Progress::new())?.repair;
        assert!(repair.is_some_and(|repair| repair.is_lossless()));
        let repaired = Subject::open(disk, &subject.model)?;
        assert!(repaired.check(&queries)? == answers);
        repaired.assert_sound()
    });
}

#[test]
fn a_power_cut_leaves_an_index_whole_or_absent() {
    let queries = data::queries(4, DIM);
    for_every_kind(|kind| {
        let mut subject = Subject::new("flat", Schema::new(DIM, Metric::Dot), &gaussians(0..100))?;
        subject.commit(&gaussians(100..120))?;
        subject.disk.record();
        subject.store.add_index("added", kind.parse()?)?;
        subject.store.drop_index("default")?;
        let acknowledged = subject.disk.image();
        let (history, mut rng) = (subject.disk.take_history(), data::rng(kind.len() as u64));
        let images = history.choose_multiple(&mut rng, 5).map(|image| (image, false));
        for (image, is_done) in Vec::from_iter(images.chain([(&acknowledged, true)])) {
            let loss = *Loss::ALL.choose(&mut rng).ok_or("no loss")?;
            let crashed = Disk::with(image.after_power_cut(loss, &mut rng));
            let crashed = Subject::open(crashed, &subject.model)?;
            let names = index_names(&crashed.store)?.join(" ");
            assert!(
                names == "added" || (!is_done && ["default", "default added"].contains(&&*names))
            );
            crashed.check(&queries)?;
            crashed.assert_sound()?;
        }
        Ok(())
    });
}

#[test]
fn tiny_and_degenerate_data() {
    let scaled = |key, scale: f32| data::vector(key, DIM).iter().map(|x| x * scale).collect();
    let cases = [
        ("one row", Metric::Cosine, gaussians(0..1)),
        ("two rows", Metric::Dot, gaussians(0..2)),
        ("a few rows", Metric::L2, gaussians(0..17)),
        ("all the same", Metric::Cosine, records(0..70, |_| vec![0.5; DIM])),
        ("all zero", Metric::Dot, records(0..70, |_| vec![0.0; DIM])),
        ("three points", Metric::L2, records(0..70, |key| data::vector(key % 3, DIM))),
        ("one dimension", Metric::L2, records(0..70, |key| data::vector(key, 1))),
        ("on a line", Metric::Dot, records(0..70, |key| vec![key as f32; DIM])),
        ("huge", Metric::L2, records(0..70, |key| scaled(key, 1e18))),
        ("minute", Metric::Cosine, records(0..70, |key| scaled(key, 1e-25))),
    ];
    for_every_kind(|kind| {
        for (case, metric, stored) in &cases {
            println!("  {case}");
            let first = stored[0].1.clone().ok_or("no vector")?.0;
            let mut subject = Subject::new(kind, Schema::new(first.len(), *metric), stored)?;
            let queries = [data::vector(9999, first.len()), first];
            subject.check(&queries)?;
            subject.assert_sound()?;
            subject.commit(&deletions(1..70))?;
            subject.check(&queries)?;
        }
        Ok(())
    });
}

#[test]
fn bytes_and_bits_are_indexed_merged_and_checked() {
    let schemas = [
        Schema::new(DIM, Metric::L2).dtype(Dtype::U8),
        Schema::new(DIM, Metric::Cosine).dtype(Dtype::U8),
        Schema::new(DIM, Metric::Dot).dtype(Dtype::I8),
        Schema::new(45, Metric::Hamming),
    ];
    for_every_kind(|kind| {
        for schema in schemas {
            let vector = |key| model::storable_vector(&schema, &mut ChaCha8Rng::seed_from_u64(key));
            let mut subject = Subject::new(kind, schema, &records(0..400, vector))?;
            subject.commit(&deletions((0..400).step_by(3)))?;
            subject.commit(&records(400..460, vector))?;
            subject.store.wait_idle()?;
            subject.check(&Vec::from_iter((1000..1008).map(vector)))?;
            subject.assert_sound()?;
        }
        Ok(())
    });
}

#[test]
fn a_merge_keeps_the_space_in_which_srs_has_its_projections() -> Outcome {
    let mut subject = Subject::new("srs", Schema::new(DIM, Metric::L2), &gaussians(0..2000))?;
    let space = |subject: &Subject| {
        let image = subject.disk.image();
        let path = image.paths().into_iter().find(|it| it.extension() == Some("index".as_ref()));
        // The pages of the centre, the gain and the directions, on which the projections depend.
        image.read(&path.expect("there is an index"))[2 * PAGE_SIZE..5 * PAGE_SIZE].to_vec()
    };
    let before = space(&subject);
    subject.commit(&deletions(0..700))?;
    subject.commit(&gaussians(2000..3000))?;
    subject.store.wait_idle()?;
    assert!(subject.store.info()?.segments.len() == 1 && space(&subject) == before);
    subject.check(&data::queries(12, DIM))?;
    subject.assert_sound()
}

#[test]
fn a_few_inserts_leave_the_file_of_a_large_srs_index_alone() -> Outcome {
    let mut subject = Subject::new("srs", Schema::new(DIM, Metric::L2), &gaussians(0..5000))?;
    let before = subject.disk.image();
    for key in 5000..5040 {
        subject.commit(&gaussians(key..key + 1))?;
        if key == 5020 {
            subject.store.wait_idle()?;
        }
        for put in 5000..=key {
            let hits = subject.store.search(&data::vector(put, DIM), &Search::top(1).effort(10))?;
            assert_eq!(data::keys(&hits), [put]);
        }
    }
    let after = subject.disk.image();
    let mut paths = before.paths().into_iter();
    let path = paths.find(|path| path.extension() == Some("index".as_ref())).ok_or("no index")?;
    assert!(subject.store.info()?.segments.len() == 2 && after.read(&path) == before.read(&path));
    subject.check(&data::queries(12, DIM))?;
    subject.assert_sound()
}

#[test]
fn the_guarantee_holds_over_segments_a_tail_deletions_and_a_filter() -> Outcome {
    const DIM: usize = 24;
    let (queries, vector) = (data::queries(100, DIM), |key| data::vector(key, DIM));
    for metric in METRICS {
        let mut subject = Subject::new("srs", Schema::new(DIM, metric), &records(0..1500, vector))?;
        model::import(subject.store.import()?, &records(1500..2000, vector))?;
        subject.commit(&records(2000..2400, vector))?;
        subject.commit(&deletions((0..2400).step_by(7)))?;
        let store = &subject.store;
        let filtered = Search::top(K).filter("mod2 = 0".parse()?);
        for top in [Search::top(1), Search::top(K), filtered] {
            let truths = store.search_many(&queries, &top.clone().exact())?;
            for (ratio, probability) in [(1.0, 0.9), (1.1, 0.7), (1.5, 0.99)] {
                let search = top.clone().guarantee(ratio, probability);
                let is_near = |(hit, truth): (&Hit, &Hit)| {
                    hit.distance <= f64::max(truth.distance * ratio, truth.distance / ratio)
                };
                let mut kept = 0;
                let answers = store.search_many(&queries, &search)?;
                for (hits, truth) in answers.iter().zip(&truths) {
                    assert_eq!(hits.len(), truth.len());
                    kept += usize::from(hits.iter().zip(truth).all(is_near));
                }
                let share = kept as f64 / queries.len() as f64;
                assert!(share >= probability, "{metric}: {share} for {search:?}");
                assert_eq!(answers[0], store.search(&queries[0], &search)?);
            }
        }
        let loose = Search::top(1).guarantee(4.0, 0.5);
        let first = store.snapshot().explain(&queries[0], &loose)?.steps[0];
        assert!(
            first.index_work.scored < first.records / 10,
            "{metric}: it is no scan, but {first:?}"
        );
    }
    Ok(())
}

#[test]
fn a_guarantee_is_refused_where_it_cannot_be_given() {
    let (query, top) = (data::vector(0, DIM), Search::top(1));
    for_every_kind(|kind| {
        let Subject { store, .. } = Subject::new(kind, Schema::new(DIM, Metric::L2), &[])?;
        data::put(&store, 0..3)?;
        let refusal = |ratio, probability| {
            let error = store.search(&query, &top.clone().guarantee(ratio, probability)).err();
            error.filter(kithdb::Error::is_invalid_input).map(|error| error.to_string())
        };
        match kind {
            "srs" | "qalsh" | "flat" => {
                assert_eq!(store.search(&query, &top.clone().guarantee(2.0, 0.9))?.len(), 1)
            }
            _ => assert!(refusal(2.0, 0.9).is_some_and(|it| it.contains("add one of kind srs"))),
        }
        for ratio in [0.99, f64::NAN, f64::INFINITY] {
            assert!(refusal(ratio, 0.9).is_some_and(|it| it.contains("ratio must be")));
        }
        for probability in [0.0, 1.0, f64::NAN] {
            assert!(refusal(2.0, probability).is_some_and(|it| it.contains("probability must be")));
        }
        Ok(())
    });
}
