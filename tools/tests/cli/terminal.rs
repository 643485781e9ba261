//! Manners towards terminals and pipes.

use std::io;

use crate::support::files::rows;
use crate::support::{Sandbox, succeeded};

const KEY: &str = "\u{1b}[2J\u{7}\u{7f}\u{9b}\u{202e}é";
const METADATA: &str = "{\"title\":\"\u{7f}\u{9b}31m\u{202e}\\u001b\"}";

#[track_caller]
fn assert_is_plain(sandbox: &Sandbox, line: &str) {
    let output = sandbox.command(line).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let is_plain = |c: char| c == '\n' || c == 'é' || (' '..='~').contains(&c);
    assert!(text.contains('é') && text.chars().all(is_plain), "{text:?}");
}

#[test]
fn stored_text_sends_no_control_codes() {
    let sandbox = Sandbox::with_records(&[(KEY, Some(METADATA))]);
    let (get, search) = (format!("get s {KEY} {KEY}x"), "search s --vector 0,1".to_owned());
    for line in [format!("{get} --json"), format!("{search} --json"), get, search] {
        assert_is_plain(&sandbox, &line);
    }
}

#[test]
fn escaped_json_means_the_same() {
    let sandbox = Sandbox::with_records(&[(KEY, Some(METADATA))]);
    let record = &sandbox.json(&format!("get s {KEY}"))[0];
    assert_eq!(record["key"], KEY);
    assert_eq!(record["metadata"], METADATA.parse::<serde_json::Value>().unwrap());
}

#[test]
fn a_closed_pipe_is_quiet() {
    let sandbox = Sandbox::with_store(&rows(200, 3));
    for line in ["search s --queries rows.fvecs", "info s --json", "demo rows.fvecs", "--help"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        assert_eq!(succeeded(sandbox.command(line).stdout(writer).output().unwrap()), "");
    }
}

#[test]
fn text_from_a_file_sends_no_control_codes() {
    let sandbox = Sandbox::new();
    sandbox.write("good.csv", format!("id,vector,{KEY}\n{KEY},[1],a\n{KEY},[2],b\n"));
    sandbox.write("bad.csv", format!("id,vector\n1,[1]\n2,{KEY}\n"));
    for line in ["import s good.csv", "import s good.csv --json", "import t bad.csv"] {
        assert_is_plain(&sandbox, line);
    }
}
