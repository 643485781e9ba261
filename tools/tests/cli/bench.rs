//! `kithdb bench`. Speeds differ from run to run, so nothing here depends on them.

use kithdb::IndexSpec;
use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::support::files::{fvecs, rows};
#[cfg(unix)]
use crate::support::{KITHDB, succeeded};

fn sandbox(rows: &[Vec<f32>]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("rows.fvecs", fvecs(rows));
    sandbox
}

fn study(sandbox: &Sandbox, flags: &str) -> Value {
    sandbox.json(&format!("bench rows.fvecs {flags}")).remove(0)
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn every_kind_gets_a_curve_and_no_file_is_left() {
    let sandbox = sandbox(&rows(300, 8));
    let before = sandbox.contents();
    let study = study(&sandbox, "--query-count 10 -k 5 --budget 100000");
    assert_eq!(study["skipped"], json!([]));
    assert_eq!(list(&study["indexes"]).len(), IndexSpec::kinds().count());
    for index in list(&study["indexes"]) {
        let (first, last) = (&index["curve"][0], list(&index["curve"]).last().unwrap());
        assert!(last["recall"].as_f64() > Some(0.5), "{index}");
        assert!(last["examined"].as_f64() > Some(0.0), "{index}");
        assert!(index["index_bytes"].as_u64() > Some(0), "{index}");
        assert!(index["index_bytes"].as_u64() < index["store_bytes"].as_u64(), "{index}");
        if index["description"] == "exact scan" {
            assert_eq!((&index["exact"], &first["recall"]), (&json!(true), &json!(1.0)));
        } else {
            assert_eq!(first["effort"], 5, "{index}");
        }
    }
    assert!(sandbox.contents() == before);
}

#[test]
fn duplicates_are_removed_before_queries_are_held_out() {
    let distinct = rows(1200, 8);
    let sandbox = sandbox(&[&distinct[..], &distinct[..500]].concat());
    for metric in ["l2", "cosine", "dot"] {
        let data = &study(&sandbox, &format!("--index flat --metric {metric}"))["data"];
        let counts = ["file_rows", "duplicates", "rows", "k"].map(|name| data[name].clone());
        assert_eq!(counts, [1700, 500, 1000, 20]);
        assert_eq!((list(&data["query_rows"]).len(), &data["sampled"]), (200, &json!(false)));
        assert!(data["relative_contrast"].as_f64() > data["relative_contrast_at_k"].as_f64());
        assert!((4.0..9.0).contains(&data["lid"].as_f64().unwrap()), "{data}");
    }
}

#[test]
fn a_sample_comes_from_the_whole_file() {
    let data = &study(&sandbox(&rows(4000, 8)), "--index flat --sample 100")["data"];
    assert_eq!((&data["rows"], &data["sampled"]), (&json!(100), &json!(true)));
    for quarter in 0..4 {
        let is_inside = |row: &&Value| row.as_u64().unwrap() / 1000 == quarter;
        let inside = list(&data["query_rows"]).iter().filter(is_inside).count();
        assert!((25..75).contains(&inside), "{inside} of 200 in quarter {quarter}");
    }
}

#[test]
fn given_queries_can_be_made_harder() {
    let sandbox = sandbox(&rows(500, 8));
    sandbox.write("q.fvecs", fvecs(&rows(30, 8)));
    let data = |flags| study(&sandbox, &format!("--index flat --queries q.fvecs {flags}"));
    let (easy, hard) = (&data("")["data"], &data("--harder 2")["data"]);
    assert_eq!((&easy["rows"], list(&easy["query_rows"]).len()), (&json!(500), 30));
    let contrast = |data: &Value| data["relative_contrast"].as_f64().unwrap();
    assert!(contrast(hard) < 0.75 * contrast(easy), "{easy} {hard}");
}

#[test]
fn what_the_budget_leaves_out_is_named() {
    let text = sandbox(&rows(100, 4)).ok("bench rows.fvecs --index hnsw --index opq --budget 0");
    for expected in ["flat (exact scan)", "not built within the budget: hnsw, opq.", "Use flat"] {
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
fn a_flann_that_chooses_a_scan_is_shown_as_one() {
    let text = sandbox(&rows(40, 64)).ok("bench rows.fvecs --index flann");
    for expected in ["flann (exact scan)", "Chose an exact scan over any index: flann.", "Use flat"]
    {
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
#[cfg(unix)]
fn an_odd_name_is_text_in_the_page_and_one_word_in_the_command() {
    const NAME: &str = "<img src=x> it's $HOME & co.txt";
    let sandbox = Sandbox::new();
    let lines = rows(100, 2).into_iter().map(|row| format!("{};{}\n", row[0], row[1]));
    sandbox.write(NAME, "a note\n".to_owned() + &lines.collect::<String>());
    let flags = "--format csv --delimiter ; --skip-lines 1 --no-header --key-column none";
    let mut bench = sandbox
        .command(&format!("bench {flags} --metric cosine --index annoy --report r.html --json"));
    let study: Value = serde_json::from_str(&succeeded(bench.arg(NAME).output().unwrap())).unwrap();

    let page = String::from_utf8(sandbox.read("r.html")).unwrap();
    assert!(page.contains("&lt;img src=x&gt; it's $HOME &amp; co") && page.contains("<polyline"));
    for unwanted in ["<img", "<script", "://", "NaN"] {
        assert!(!page.contains(unwanted), "{unwanted}");
    }

    let command = study["recommendation"]["command"].as_str().unwrap();
    let script = format!("kithdb() {{ \"$KITHDB\" \"$@\"; }}; {command}");
    succeeded(sandbox.program("sh").env("KITHDB", KITHDB).args(["-c", &script]).output().unwrap());
    let info = kithdb::Store::open_read_only(sandbox.path("vectors.kith")).unwrap().info().unwrap();
    assert_eq!((info.records, info.schema.metric.name()), (100, "cosine"));
    assert_eq!(study["recommendation"]["index"], info.indexes[0].spec.to_string());
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let mut vectors = rows(100, 4);
    vectors[70] = vec![0.0; 4];
    let sandbox = sandbox(&vectors);
    sandbox.write("same.fvecs", fvecs(&vec![vec![1.0; 4]; 100]));
    sandbox.write("short.fvecs", fvecs(&rows(5, 3)));
    sandbox.refuses("bench rows.fvecs --metric cosine", 1, &["row 70", "zero vector"]);
    sandbox.refuses("bench same.fvecs", 1, &["0 distinct vectors", "smaller -k"]);
    sandbox.refuses("bench rows.fvecs --queries short.fvecs", 1, &["short.fvecs", "3 dimensions"]);
    sandbox.refuses("bench rows.fvecs --report missing/r.html", 1, &["missing/r.html"]);
    sandbox.refuses("bench rows.fvecs --report rows.fvecs", 2, &[".html"]);
    sandbox.refuses("bench rows.fvecs --index tree", 2, &["choose one of"]);
    sandbox.refuses("bench rows.fvecs --harder nan", 2, &["0 to 100"]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_interrupted_study_leaves_no_file() {
    use std::io::Write;
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    let mut command = sandbox.program("env");
    command.args(["--default-signal", KITHDB, "bench", "-", "--format=fvecs", "--report=r.html"]);
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // More than a pipe and a read buffer hold, so the study is under way once it is written.
    let (mut pipe, bytes) = (child.stdin.take().unwrap(), fvecs(&rows(2000, 256)));
    pipe.write_all(&bytes).unwrap();
    assert!(std::fs::read_dir(sandbox.path(".")).unwrap().next().is_some());
    let kill = format!("kill -s INT {}", child.id());
    succeeded(sandbox.program("sh").args(["-c", &kill]).output().unwrap());
    assert!((0..1000).any(|_| pipe.write_all(&bytes).is_err()));
    let output = child.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"), "{output:?}");
    assert!(sandbox.contents().is_empty());
}

#[test]
fn the_paper_s_preset_has_every_method_with_its_figures() {
    let study =
        study(&sandbox(&rows(300, 8)), "--preset paper --query-count 10 -k 5 --budget 100000");
    assert_eq!(
        list(&study["indexes"]).len(),
        IndexSpec::kinds().count() - 1,
        "{}",
        study["skipped"]
    );
    let named = |name: &str| list(&study["indexes"]).iter().find(|it| it["index"] == name).unwrap();
    let (srs, sgh) = (named("srs:projections=8"), named("sgh:bits=128,bases=300"));
    assert_eq!(srs["index_over_data"], srs["index_bytes"].as_f64().unwrap() / (290.0 * 32.0));
    assert!(srs["curve"][0]["page_speedup"].as_f64() > Some(0.0));
    let first = &sgh["curve"][0];
    assert_eq!(
        [&first["examined"], &first["scored"], &first["page_speedup"]],
        [&json!(1.0), &json!(5.0 / 290.0), &Value::Null]
    );
}

#[test]
fn a_sweep_repeats_the_study_for_each_value() {
    let sandbox = sandbox(&rows(400, 8));
    for (sweep, field, values) in [
        ("k=1,7", "k", [1, 7]),
        ("rows=50,90", "rows", [50, 90]),
        ("dimensions=2,5", "dim", [2, 5]),
    ] {
        let series = study(&sandbox, &format!("--index srs --query-count 10 --sweep {sweep}"));
        assert_eq!([0, 1].map(|at| series["studies"][at]["data"][field].clone()), values);
    }
    let text = sandbox.ok("bench rows.fvecs --index srs --query-count 10 --sweep harder=0,0.5");
    assert!(
        text.contains("Speed-up at recall 0.95") && text.contains("At 0.5: Hardness"),
        "{text}"
    );
}
