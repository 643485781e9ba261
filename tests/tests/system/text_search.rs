//! Searching by words, against a scorer that looks at every text.

use std::ops::Range;
use std::sync::Arc;

use kithdb::{
    Batch, Conflict, Filter, Language, Metric, Options, Progress, Schema, ScoredHit, Search, Store,
    TextQuery,
};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::Disk;
use kithdb_tests::folder::Place;
use kithdb_tests::host::MemoryHost;
use kithdb_tests::model::Model;
use kithdb_tests::words::{self, Texts};
use rand::Rng;
use serde_json::json;

use crate::Outcome;
use crate::repair::repaired;

fn schema() -> Schema {
    Schema::new(2, Metric::L2)
}

fn create(place: &Place) -> kithdb::Result<Store> {
    let options = Options::new().index("flat".parse()?).background(false).unsynced_commits(true);
    let store = options.create(place, schema())?;
    store.add_text_index("body", Language::NONE).map(|()| store)
}

fn batch_of<'a>(texts: impl IntoIterator<Item = (&'a u64, &'a Vec<String>)>) -> Batch {
    let mut batch = Batch::new();
    for (&key, text) in texts {
        batch.put_with_metadata(
            key,
            &data::vector(key, 2),
            json!({ "body": text.join(" "), "n": key % 50 }),
        );
    }
    batch
}

fn random_texts(keys: Range<u64>, rng: &mut impl Rng) -> Texts {
    keys.map(|key| (key, words::text(rng))).collect()
}

pub fn keys(hits: &[ScoredHit]) -> Vec<u64> {
    hits.iter().filter_map(|hit| hit.key.as_int()).collect()
}

fn assert_plain_scores(
    store: &Store,
    texts: &Texts,
    queries: usize,
    rng: &mut impl Rng,
) -> Outcome {
    for _ in 0..queries {
        let ((clauses, typed), k) = (words::query(rng), [1, 10, 10, 300][rng.random_range(0..4)]);
        let (k1, b) =
            [(1.2, 0.75), (1.2, 0.75), (0.0, 0.3), (9.0, 1.0), (2.0, 0.0)][rng.random_range(0..5)];
        let mut truth = words::scores(texts, &clauses, k1, b);
        assert_eq!(store.count(&Filter::field("body").matches(&typed))?, truth.len(), "{typed}");
        let (below, mut search) = ([50, 50, 25, 1][rng.random_range(0..4)], Search::top(k));
        if below < 50 {
            search = search.filter(Filter::field("n").lt(below));
            truth.retain(|key, _| key % 50 < below);
        }
        let hits = store.search_text(TextQuery::new(&typed).k1(k1).b(b), &search)?;
        let mut best = Vec::from_iter(truth.values().copied());
        best.sort_by(|a, b| b.total_cmp(a));
        assert_eq!(hits.len(), k.min(best.len()), "{typed}");
        for ((hit, key), best) in hits.iter().zip(keys(&hits)).zip(best) {
            assert!(
                (hit.score - best).abs() < 1e-11 && (hit.score - truth[&key]).abs() < 1e-11,
                "{typed}: {hit:?}"
            );
        }
        assert!(hits.is_sorted_by(|a, b| (-a.score, &a.key) < (-b.score, &b.key)), "{typed}");
    }
    Ok(())
}

#[test]
fn the_hits_are_those_of_a_plain_scorer_however_the_store_is_cut() -> Outcome {
    let (place, mut rng, mut texts) = (Place::vacant(), data::rng(20), Texts::new());
    let store = create(&place)?;
    // Each step puts some keys, deletes so many, and perhaps seals.
    let steps = [
        (0..9000, 0, true),
        (8990..9700, 3, false),
        (40..41, 1, false),
        (100..900, 200, true),
        (9700..9800, 40, false),
        (0..0, 400, false),
    ];
    for (added, deleted, seals) in steps {
        let added = random_texts(added, &mut rng);
        store.commit(batch_of(&added))?;
        texts.extend(added);
        let deleted = Vec::from_iter((0..deleted).map(|_| rng.random_range(0..9700)));
        texts.retain(|key, _| !deleted.contains(key));
        data::delete(&store, deleted)?;
        if seals {
            data::import(&store, 20_000..20_001)?;
        }
        assert_plain_scores(&store, &texts, 50, &mut rng)?;
    }
    assert!(store.info()?.segments.len() > 2 && store.info()?.tail_records > 0);

    let (halves, before) = ([Place::vacant(), Place::vacant()], store.snapshot());
    let halves = [create(&halves[0])?, create(&halves[1])?];
    for (half, store) in (0..).zip(&halves) {
        store.commit(batch_of(texts.iter().filter(|(key, _)| *key % 2 == half)))?;
    }
    store.compact()?;
    for _ in 0..60 {
        let (typed, search) = (words::query(&mut rng).1, Search::top(20));
        let whole = store.search_text(&typed, &search)?;
        assert_eq!(whole, before.search_text(&typed, &search)?, "to the last bit: {typed}");
        let [first, second] = halves.each_ref().map(|it| it.snapshot().text_statistics(&typed));
        let query = TextQuery::new(&typed).statistics(first? + second?);
        let [first, second] = halves.each_ref().map(|it| it.search_text(query.clone(), &search));
        let mut merged = [first?, second?].concat();
        merged.sort_by(|a, b| b.score.total_cmp(&a.score).then(a.key.cmp(&b.key)));
        assert_eq!(whole, merged[..whole.len()], "{typed}");
    }
    let step = store.snapshot().explain_text("w1 w2 w3 w700 w900", &Search::top(3))?.steps[0];
    assert!(step.scored < step.records * 2 / 3, "the common words should be passed over: {step:?}");
    Ok(())
}

#[test]
fn pages_and_groups_are_cuts_of_the_one_ranking() -> Outcome {
    let (place, mut rng) = (Place::vacant(), data::rng(21));
    let store = create(&place)?;
    store.commit(batch_of(&random_texts(0..600, &mut rng)))?;
    let all = store.search_text("w2 w9", &Search::top(usize::MAX))?;
    let (mut search, mut paged) = (Search::top(7), Vec::new());
    loop {
        let page = store.search_text("w2 w9", &search)?;
        let Some(cursor) = search.cursor_after(&page) else { break };
        (search, paged) = (search.after(cursor.to_string().parse()?), [paged, page].concat());
    }
    assert!(paged == all && all.len() > 100);

    let mut groups = Vec::<Vec<u64>>::new();
    for key in keys(&all) {
        match groups.iter_mut().find(|group| group[0] % 50 == key % 50) {
            Some(group) => group.extend((group.len() < 2).then_some(key)),
            None => groups.push(vec![key]),
        }
    }
    let grouped = store.search_text("w2 w9", &Search::top(30).group_by("n").per_group(2))?;
    assert_eq!(keys(&grouped), groups[..30].concat());

    // More records with the word lower every score.
    let first = store.search_text("w9", &Search::top(5))?;
    let later = Search::top(5).after(Search::top(5).cursor_after(&first).ok_or("no cursor")?);
    store.commit(batch_of(&Texts::from_iter(
        (600..605).map(|key| (key, vec!["w9 ".to_owned() + &"x ".repeat(99)])),
    )))?;
    assert!(keys(&store.search_text("w9", &later)?).iter().all(|key| !keys(&first).contains(key)));
    assert!(store.search(&[0.0; 2], &later).unwrap_err().to_string().contains("search with words"));
    Ok(())
}

#[test]
fn only_a_store_with_a_text_index_names_the_feature_and_each_mistake_has_its_way_out() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    let mut batch = Batch::new();
    batch.put_with_metadata(
        1,
        &[0.0; 2],
        json!({ "a.b": "Flat", "by": [{ "name": "New" }, { "name": ["York"] }] }),
    );
    store.commit(batch)?;
    let refusal = store.search_text("x", &Search::top(1)).unwrap_err();
    assert!(
        refusal.conflict() == Some(Conflict::NoSuchIndex)
            && refusal.to_string().contains("add_text_index")
    );
    assert_eq!(
        store.count(&"a MATCHES 'x'".parse()?).unwrap_err().conflict(),
        Some(Conflict::NoSuchIndex)
    );

    store.add_text_index("a.b", Language::ENGLISH)?;
    store.add_index("names", "text:field=by.name".parse()?)?;
    store.add_index("small", "srs".parse()?)?;
    assert_eq!(data::index_names(&store)?, ["default", "small", "a.b", "names"]);
    for seals in [false, true] {
        seals.then(|| store.wait_idle()).transpose()?;
        let count = |filter: &str| store.count(&filter.parse()?);
        assert_eq!(
            [count(r#""a.b" MATCHES 'flats'"#)?, count("by.name MATCHES '+new +york'")?],
            [1, 1]
        );
        assert_eq!(
            [count(r#"by.name MATCHES '"new york"'"#)?, count("by.name NOT MATCHES 'new'")?],
            [0, 0]
        );
        assert_eq!(
            store.search_text(TextQuery::new("york").field("by.name"), &Search::top(9))?.len(),
            1
        );
    }
    let top = || Search::top(1);
    for (outcome, expected) in [
        (store.add_text_index("by.name", Language::NONE), "drop it first"),
        (store.search_text("a ".repeat(1025), &top()).map(drop), "more than 1024 terms"),
        (
            store.search_text(TextQuery::new("a").b(f64::NAN), &top()).map(drop),
            "b must be from 0 to 1",
        ),
        (store.search_text("a", &top().diversity(0.5)).map(drop), "no diversity"),
        (store.search(&[0.0; 2], &top().index("names")).map(drop), "search_text"),
        (store.drop_index("default").and_then(|()| store.drop_index("small")), "only index"),
        (
            Options::new()
                .index("text:field=a".parse()?)
                .create(Place::vacant(), schema())
                .map(drop),
            "afterwards",
        ),
    ] {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(store.info()?.format_version, 2);
    store.drop_text_index("a.b")?;
    store.drop_index("names")?;
    assert_eq!(store.info()?.format_version, 1);
    Ok(())
}

#[test]
fn repair_rebuilds_it_and_a_backup_a_merge_and_a_host_keep_it() -> Outcome {
    let (disk, mut rng) = (Disk::default(), data::rng(22));
    let (store, texts) = (options(&disk).create(STORE, schema())?, random_texts(0..400, &mut rng));
    store.add_text_index("body", Language::NONE)?;
    store.commit(batch_of(&texts))?;
    store.wait_idle()?;
    store.backup("/backup")?;
    let model = Model::of(&store.snapshot())?;
    store.close()?;
    options(&disk).merge("/merged", &["/backup"], None, &Progress::new())?;
    assert_plain_scores(&options(&disk).open("/merged")?, &texts, 10, &mut rng)?;

    let image = disk.image();
    let is_index = |path: &&std::path::PathBuf| {
        path.starts_with(STORE) && path.extension() == Some("index".as_ref())
    };
    let text_file = image.paths().iter().filter(is_index).max().cloned().ok_or("no index")?;
    let mut flipped = image.read(&text_file).to_vec();
    flipped[8200] ^= 1;
    for (file, bytes) in [
        (text_file.clone(), Some(flipped)),
        (text_file, None),
        ([STORE, "MANIFEST"].iter().collect(), None),
    ] {
        let disk = Disk::with(image.damaged(&file, bytes));
        repaired(&disk, &model)?;
        assert_plain_scores(&options(&disk).open(STORE)?, &texts, 10, &mut rng)?;
    }

    let (host, places) = (Arc::<MemoryHost>::default(), [Place::vacant(), Place::vacant()]);
    let attach =
        |place| Options::new().attach(host.clone(), "notes", place, schema(), &Progress::new());
    let collection = attach(&places[0])?;
    collection.add_text_index("body", Language::NONE)?;
    collection.commit(batch_of(&texts))?;
    assert_plain_scores(&collection, &texts, 10, &mut rng)?;
    let rebuilt = attach(&places[1])?;
    assert_plain_scores(&rebuilt, &texts, 10, &mut rng)?;
    assert!(rebuilt.delete_where("body MATCHES 'w1'".parse()?)? > 100);
    assert!(rebuilt.search_text("w1", &Search::top(1))?.is_empty());
    Ok(())
}
