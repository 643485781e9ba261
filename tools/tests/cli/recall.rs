//! Measuring and calibrating recall.

use serde_json::Value;

use crate::support::Sandbox;
use crate::support::files::{NPY, fvecs, rows};

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn the_report_agrees_with_verified_searches() {
    let sandbox = Sandbox::with_store(&rows(2000, 48));
    sandbox.write("q.fvecs", fvecs(&rows(40, 48)));
    let flags = "s --queries q.fvecs --effort 10";
    let answers = sandbox.json(&format!("search {flags} --verify"));
    let recalls: Vec<_> = answers.iter().map(|it| number(&it["verification"]["recall"])).collect();
    let report = &sandbox.json(&format!("recall {flags} --min 0.1"))[0];
    let mean = number(&report["mean"]);
    assert!((mean - recalls.iter().sum::<f64>() / 40.0).abs() < 1e-9, "{report}");
    assert!(number(&report["low"]) < mean && mean < number(&report["high"]), "{report}");
    assert!(report["curve"][0]["effort"] == 10 && report["curve"][0]["recall"] == mean, "{report}");
    let (worst, least) = (&report["worst"][0], recalls.iter().copied().fold(1.0, f64::min));
    assert!(worst["recall"] == least && recalls[number(&worst["query"]) as usize] == least);

    let strict = format!("recall {flags} --min 1");
    sandbox.refuses(&strict, 1, &["below --min 1"]);
    assert_eq!(sandbox.code_with_closed_pipe(&strict), Some(1));

    let probed = &sandbox.json("recall s --effort 10")[0];
    assert!(probed["measured_on"] == "probes" && probed["worst"][0]["key"].is_u64(), "{probed}");
}

#[test]
fn a_calibration_says_what_it_was_measured_on() {
    let sandbox = Sandbox::with_store(&rows(1000, 4));
    let kept = || sandbox.json("info s")[0]["calibration_queries"].clone();
    sandbox.write("few.fvecs", fvecs(&rows(30, 4)));
    assert!(sandbox.ok("recall s --queries few.fvecs --calibrate").contains("the same ones"));
    assert!(sandbox.ok("info s").contains("on 30 of your queries"));

    sandbox.write("many.fvecs", fvecs(&rows(500, 4)));
    let report = &sandbox.json("recall s --queries many.fvecs --calibrate")[0];
    assert!(report["measured_on"] == "held_out_queries" && report["queries"] == 100, "{report}");
    assert!(report["calibration_queries"] == 400 && kept() == 400, "{report}");

    assert_eq!(sandbox.json("recall s --reset-calibration")[0]["calibration_queries"], 0);
    assert_eq!(kept(), 0);
}

#[test]
fn a_bad_request_leaves_the_calibration_alone() {
    let (sandbox, mut queries) = (Sandbox::with_store(&rows(20, 3)), rows(600, 3));
    sandbox.write("q.fvecs", fvecs(&queries));
    queries[555][1] = f32::NAN;
    sandbox.write("nan.fvecs", fvecs(&queries));
    sandbox.write("none.npy", NPY.header("(0, 3)"));
    for (flags, code, words) in [
        ("nan.fvecs", 1, "nan.fvecs, row 555"),
        ("none.npy", 1, "holds no query"),
        ("rows.fvecs", 2, "at least 24"),
        ("q.fvecs --index other", 2, "other"),
        ("q.fvecs --filter year=1", 1, "no record matches"),
    ] {
        sandbox.refuses(&format!("recall s --calibrate --queries {flags}"), code, &[words]);
    }
}
