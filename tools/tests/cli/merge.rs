//! Joining stores, and `--memory`.

use crate::support::Sandbox;
use crate::support::files::{fvecs, rows};

#[test]
fn a_clash_is_refused_until_the_command_says_what_to_keep() {
    let (stored, sandbox) = (rows(50, 3), Sandbox::new());
    sandbox.write("a.fvecs", fvecs(&stored[..30]));
    sandbox.write("b.fvecs", fvecs(&stored[30..]));
    sandbox.ok("import a a.fvecs --memory 200MB");
    sandbox.ok("import b b.fvecs --memory 1GiB");
    sandbox.ok("import c b.fvecs --metric dot");
    let failure = sandbox.command("merge all a b").output().unwrap();
    assert!(String::from_utf8_lossy(&failure.stderr).contains("--keep first"), "{failure:?}");

    let merged = &sandbox.json("merge all a b --keep last")[0];
    assert!(merged["records"] == 30 && merged["clashes"] == 20, "{merged}");
    assert_eq!(sandbox.vectors("all"), [&stored[30..], &stored[20..30]].concat());
    sandbox.refuses("merge all c", 2, &["Dot", "L2"]);
    sandbox.refuses("merge all all", 2, &["destination itself"]);
    sandbox.refuses("compact all --memory lots", 2, &["200MB or 1GiB"]);
    sandbox.refuses("index add all small srs --memory 1MB", 2, &["at least 64 MB"]);
}
