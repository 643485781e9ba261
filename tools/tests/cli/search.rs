//! What a search finds, and how it is asked for.

use serde_json::{Value, json};

use crate::support::files::{NPY, fvecs, rows};
use crate::support::{Sandbox, json_lines, succeeded};

fn keys(answer: &Value) -> Vec<usize> {
    let hits = answer["hits"].as_array().unwrap();
    hits.iter().map(|hit| hit["key"].as_u64().unwrap() as usize).collect()
}

fn nearest(rows: &[Vec<f32>], query: &[f32], k: usize) -> Vec<usize> {
    let square = |row: &[f32]| row.iter().zip(query).map(|(x, y)| (x - y).powi(2)).sum::<f32>();
    let mut keys: Vec<_> = (0..rows.len()).collect();
    keys.sort_by_cached_key(|&key| square(&rows[key]) as u32);
    keys[..k].to_vec()
}

#[test]
fn each_kind_of_accuracy_finds_the_neighbours() {
    let (stored, queries) = (rows(3000, 8), rows(50, 8));
    let sandbox = Sandbox::with_store(&stored);
    sandbox.write("q.npy", NPY.file(&queries));
    let truths: Vec<_> = queries.iter().map(|query| nearest(&stored, query, 10)).collect();
    for (flags, least) in
        [("--exact", 500), ("", 450), ("--recall 0.99 --threads 1", 480), ("--effort 200", 490)]
    {
        let answers = sandbox.json(&format!("search s --queries q.npy --index default {flags}"));
        let found = answers
            .iter()
            .zip(&truths)
            .map(|(answer, truth)| keys(answer).iter().filter(|key| truth.contains(key)).count());
        assert!(found.sum::<usize>() >= least, "{flags}");
    }
}

#[test]
fn queries_keep_their_numbers_across_chunks() {
    let (stored, mut queries) = (rows(20, 2), rows(5000, 2));
    let sandbox = Sandbox::with_store(&stored);
    sandbox.write("q.fvecs", fvecs(&queries));
    let answers = sandbox.json("search s --queries q.fvecs -k 2 --exact");
    assert_eq!(answers.len(), queries.len());
    for (number, (answer, query)) in answers.iter().zip(&queries).enumerate() {
        assert!(answer["query"] == number && keys(answer) == nearest(&stored, query, 2));
    }
    queries[4500][0] = f32::NAN;
    sandbox.write("q.fvecs", fvecs(&queries));
    sandbox.refuses("search s --queries q.fvecs -k 1", 1, &["q.fvecs, row 4500", "NaN"]);
}

#[test]
fn an_answer_has_the_documented_forms() {
    let sandbox = Sandbox::with_records(&[(7u64, Some(r#"{"year":2020}"#)), (12, None)]);
    let hits = json!([
        {"key": 12, "distance": 0.0, "metadata": null},
        {"key": 7, "distance": 1.0, "metadata": {"year": 2020}},
    ]);
    assert_eq!(sandbox.json("search s --like 12"), [json!({"query": 0, "hits": hits})]);
    let table = [
        "rank  key  distance  metadata",
        "   1  12   0.000000",
        "   2  7    1.000000  {\"year\":2020}",
    ];
    assert_eq!(sandbox.ok("search s --like 12").lines().collect::<Vec<_>>(), table);
}

#[test]
fn a_vector_can_be_pasted_in_several_forms() {
    let sandbox = Sandbox::with_store(&[vec![1.0, 2.0], vec![-1.0, 2.0]]);
    for text in [
        "-1,2",
        "-1 2",
        "[-1, 2]",
        "[-1.  2.]",
        " (-1e0,\n+2) ",
        "{-1,2}",
        "[[-1, 2]]",
        "\u{2212}1; 2,0",
        "array([-1.,  2.], dtype=float32)",
        "tensor([[-1., 2.]], device='cuda:0')",
        "[np.float32(-1.0), np.float32(2.0)]",
    ] {
        let output = sandbox.command("search s --json --vector").arg(text).output().unwrap();
        let hit = &json_lines(&succeeded(output))[0]["hits"][0];
        assert!(hit["key"] == 1 && hit["distance"] == 0.0, "{text}");
    }
}

#[test]
fn any_k_gives_as_many_hits_as_there_can_be() {
    let sandbox = Sandbox::with_store(&rows(5, 3));
    for k in [0, 3, 5000, usize::MAX] {
        let answers = sandbox.json(&format!("search s --queries rows.fvecs -k {k}"));
        assert_eq!(keys(&answers[4]).len(), k.min(5));
    }
}

#[test]
fn a_radius_alone_finds_everything_within_it() {
    let sandbox = Sandbox::with_store(&(0..40).map(|x| vec![x as f32]).collect::<Vec<_>>());
    for (flags, hits) in [("--radius 24", 25), ("--radius 24 -k 3", 3), ("--radius 1 -k 9", 2)] {
        let answer = &sandbox.json(&format!("search s --like 0 {flags}"))[0];
        assert_eq!(keys(answer), Vec::from_iter(0..hits), "{flags}");
    }
    sandbox.refuses("search s --like 0 --radius 1 --effort 50", 2, &["add -k"]);
}

#[test]
fn explain_shows_the_plan_of_each_segment() {
    let sandbox = Sandbox::with_store(&rows(2000, 8));
    let plan = &sandbox.json("search s --like 0 --effort 20 --explain")[0]["plan"][0];
    assert!(plan["strategy"] == "index" && plan["effort"] == 20 && plan["records"] == 2000);
    assert!((20..2000).contains(&plan["examined"].as_u64().unwrap()), "{plan}");
    let line = "search s --like 0 --exact --filter $key<30 --explain";
    assert_eq!(sandbox.json(line)[0]["plan"][0]["eligible"], 30);
    assert!(sandbox.ok(line).contains("exact scan"));
}

#[test]
fn no_rescore_reads_no_vector() {
    let sandbox = Sandbox::with_store(&rows(2000, 8));
    let found = &sandbox.json("search s --like 0 --no-rescore --explain")[0];
    assert!(keys(found).len() == 10 && found["plan"][0]["measured"] == 0, "{found}");
    sandbox.refuses("search s --like 0 --no-rescore --exact", 2, &["rescore"]);
}

#[test]
fn verify_names_the_neighbours_that_were_missed() {
    let (stored, queries) = (rows(2000, 48), rows(30, 48));
    let sandbox = Sandbox::with_store(&stored);
    sandbox.write("q.npy", NPY.file(&queries));
    let line = "search s --queries q.npy --effort 10 --verify";
    for (answer, query) in sandbox.json(line).iter().zip(&queries) {
        let (found, mut missed) = (keys(answer), nearest(&stored, query, 10));
        missed.retain(|key| !found.contains(key));
        let verification = &answer["verification"];
        assert_eq!(keys(&json!({"hits": verification["missed"]})), missed);
        assert_eq!(verification["true_hits"], 10 - missed.len());
    }
    let text = sandbox.ok(line);
    assert!(["  yes\n", "  no\n", "\nmissed "].iter().all(|it| text.contains(it)), "{text}");
}

#[test]
fn bad_queries_are_refused() {
    let sandbox = Sandbox::with_store(&rows(5, 3));
    sandbox.write("q.npy", NPY.file(&rows(2, 4)));
    sandbox.refuses("search s --queries q.npy", 1, &["q.npy", "4 dimensions", "has 3"]);
    sandbox.refuses("search s --vector 1,2", 1, &["2 dimensions", "has 3"]);
    sandbox.refuses("search s --vector 1,nan,2", 1, &["NaN"]);
    sandbox.refuses("search s --like 5", 1, &["no record has the key 5"]);
    sandbox.refuses("search s --like 1 --index other", 2, &["other", "default"]);
    sandbox.refuses("search s --like 1 -k 5 --effort 4", 2, &["effort"]);
}
