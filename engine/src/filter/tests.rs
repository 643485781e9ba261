use kithdb_formats::{KeyRef, Metric};

use super::*;

fn schema() -> Schema {
    Schema::new(1, Metric::L2)
}

/// Whether the filter is true, false or unknown for the record with key 7 and this metadata.
fn truth(filter: &str, json: &str) -> Option<bool> {
    let (filter, mut row) = (filter.parse::<Filter>().unwrap(), Vec::new());
    terms::of_metadata(json, &mut |term| row.push(term.into())).unwrap();
    let matches = |filter: Filter| {
        filter.expr(&schema()).unwrap().matches(KeyRef::Int(7), &row, &mut Vec::new())
    };
    let (holds, fails) = (matches(filter.clone()), matches(!filter));
    assert!(!(holds && fails));
    (holds || fails).then_some(holds)
}

#[test]
fn filters_follow_the_logic_of_sql() {
    let json = r#"{"lang":"en","year":2021,"big":18446744073709551615,"ok":true,"none":null,"q":"it's \"é\"",
        "tags":["new",3,["deep"]],"a":{"b":{"c":-1.5}},"a.b":1,"and":2,"twice":1,"twice":2,"empty":""}"#;
    let (yes, no, unknown) = (Some(true), Some(false), None);
    for (filter, expected) in [
        ("lang = 'en' AND (year >= 2020 OR tags CONTAINS 'old') AND NOT lang IN ('a', 'b')", yes),
        ("lang = 'de' and year = 1 or ok == true", yes),
        ("lang <> 'en' OR lang = 'EN' OR lang = 'e' OR lang > 'en'", no),
        ("year = 2021.0 AND year > 2020.5 AND year <= 2.021e3 AND year BETWEEN 2021 AND 2021", yes),
        ("year NOT BETWEEN 2000 AND 2030", no),
        ("big = 18446744073709551615 AND big > 18446744073709551614", yes),
        ("q = 'it''s \"é\"' AND empty = '' AND empty < 'a'", yes),
        (
            "tags CONTAINS 3 AND tags NOT CONTAINS 'deep' AND tags != 'new' AND tags IS NOT NULL",
            yes,
        ),
        ("lang CONTAINS 'e'", no),
        ("a.b.c < -1 AND \"a.b\" = 1 AND \"and\" = 2 AND a.\"b\" IS NOT NULL AND twice = 2", yes),
        ("none IS NULL AND missing IS NULL AND a.b.c.d IS NULL AND c IS NULL", yes),
        ("year = '2021' OR ok = 1 OR year IN () OR twice = 1", no),
        ("year < 'a'", unknown),
        ("missing = 1", unknown),
        ("none NOT IN (1, 2)", unknown),
        ("missing = 1 AND ok = true", unknown),
        ("missing = 1 AND ok = false", no),
        ("missing = 1 OR ok = true", yes),
        ("$key = 7 AND $key IN (1, 7) AND $key > -1 AND $key < 7.5 AND $key IS NOT NULL", yes),
        ("$key != 7", no),
    ] {
        assert_eq!(truth(filter, json), expected, "{filter}");
    }
}

#[test]
fn an_error_points_at_the_place_and_says_what_to_write() {
    let message = "naïve = 1 AND lang = en".parse::<Filter>().unwrap_err().to_string();
    let expected = "filter, at character 22: expected a value; a string goes in single quotes\n  \
        naïve = 1 AND lang = en\n                       ^";
    assert_eq!(message, expected);
    for (text, expected) in [
        ("", "character 1: expected a field's name"),
        ("a = \"x\"", "single quotes"),
        ("a = 'x", "character 5: this quote is never closed"),
        ("a = NULL", "write IS NULL"),
        ("a = 1 && b = 2", "as words"),
        ("a = 2020-01-01", "a date in single quotes"),
        ("a = -inf", "no number"),
        ("a = ‘x’", "straight quotes"),
        ("(a = 1", "closing parenthesis"),
        ("a = 1 b = 2", "character 7: expected AND, OR"),
        ("a IN 'x'", "a list in parentheses"),
        ("a LIKE 'x'", "expected =, !="),
        ("$id = 1", "only $key"),
        ("a = 1 \u{1b}[2J", "'\\u{1b}' has no meaning"),
    ] {
        let message = text.parse::<Filter>().unwrap_err().to_string();
        assert!(message.contains(expected) && !message.contains('\u{1b}'), "{text}: {message}");
    }
}

#[test]
fn nesting_is_limited_and_length_is_not() {
    let nested = |depth| {
        "a = 1 OR a = 2 AND (".repeat(depth) + "a = 3 OR a = 4 AND a = 5" + &")".repeat(depth)
    };
    assert_eq!(truth(&nested(64), r#"{"a":2}"#), Some(false));
    for deep in [nested(65), "(".repeat(1_000_000), "NOT ".repeat(1_000_000)] {
        assert!(deep.parse::<Filter>().unwrap_err().to_string().contains("64 deep"));
    }
    assert_eq!(truth(&("a = 1 OR ".repeat(20_000) + "a = 2"), r#"{"a":2}"#), Some(true));

    let leaf = || Filter::field("a").eq(1);
    let built = (0..20_000).fold(leaf(), |filter, _| filter.and(leaf()).or(leaf()));
    assert!(built.expr(&schema()).unwrap_err().to_string().contains("64 deep"));
    assert!((0..300).fold(leaf(), |filter, _| filter.or(leaf())).expr(&schema()).is_ok());
}

#[test]
fn what_the_builder_cannot_mean_is_refused_on_use() {
    assert!(Filter::field("a").lt(f64::NAN).expr(&schema()).is_err());
    assert!((!Filter::keys(["7"]).or(Filter::field("a").eq(1))).expr(&schema()).is_err());
    assert!(Filter::keys([7]).expr(&schema().keys(KeyType::Str)).is_err());
}
