//! Help, and wrong usage.

use crate::support::Sandbox;

#[test]
fn every_command_has_help_with_an_example() {
    let sandbox = Sandbox::new();
    let overview = sandbox.ok("--help");
    let listed = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
    assert!(names.contains(&"import") && !names.contains(&"demo-writer"), "{names:?}");
    for name in names.into_iter().filter(|&name| name != "help") {
        let help = sandbox.ok(&format!("{name} --help"));
        assert!(help.contains(&format!("Examples:\n  kithdb {name}")), "{help}");
        assert!(help.contains("--json"), "{help}");
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::new();
    for (line, word) in [
        ("", "Usage"),
        ("serach", "search"),
        ("import s", "FILE"),
        ("import s a.npy --metric manhattan", "l2, cosine, dot"),
        ("import s a.npy --index graph:degree=1", "degree"),
        ("import s a.npy --threads 0", "--threads"),
        ("search s", "--queries"),
        ("search s --like 1 --vector 1,2", "cannot be used with"),
        ("search s --like 1 --exact --recall 0.9", "cannot be used with"),
        ("search s --like 1 --recall 95", "at most 1"),
        ("search s --vector 1,,2", "not a number"),
        ("search s --vector [1,...,2]", "cut it short"),
        ("search s --vector [1,2", "closing bracket"),
        ("search s --vector [[1],[2]]", "several vectors"),
        ("import s a.csv --encoding klingon", "windows-1252"),
        ("completions dos", "bash"),
        ("get s", "KEY"),
        ("delete s", "KEY"),
        ("delete s 1 --filter a=1", "cannot be used with"),
        ("fsck", "STORE"),
        ("backup s", "DEST"),
        ("recall s -k 0", "-k"),
        ("recall s --min 95", "at most 1"),
        ("recall s --calibrate", "--queries"),
        ("recall s --queries q.npy --calibrate --reset-calibration", "cannot be used with"),
    ] {
        sandbox.refuses(line, 2, &[word]);
    }
}

#[test]
fn completions_offer_commands_and_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Sandbox::new().ok(&format!("completions {shell}"));
        assert!(script.contains("fsck") && script.contains("key-column"), "{shell}");
        assert!(!script.contains("demo-writer"), "{shell}");
    }
}
