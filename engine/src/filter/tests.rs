use kithdb_formats::{KeyRef, Metric};

use super::*;
use crate::metadata::terms;

fn schema() -> Schema {
    Schema::new(1, Metric::L2)
}

/// Whether the filter is true, false or unknown for the record with key 7 and this metadata.
fn truth(filter: &str, json: &str) -> Option<bool> {
    let (filter, mut row) = (filter.parse::<Filter>().unwrap(), Vec::new());
    terms::each_leaf(json, &mut |leaf| {
        let mut term = Vec::new();
        leaf.encode(true, &mut term);
        row.push(term.into());
    })
    .unwrap();
    let matches = |filter: Filter| {
        filter.expr(&schema(), &[]).unwrap().matches(
            KeyRef::Int(7),
            &row,
            json,
            &|_| false,
            &mut Vec::new(),
        )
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
        ("$key != 7 OR $key CONTAINS 7", no),
    ] {
        assert_eq!(truth(filter, json), expected, "{filter}");
    }
}

fn assert_truths(json: &str, holding: &[&str], failing: &[&str], unknown: &[&str]) {
    for (filters, expected) in [(holding, Some(true)), (failing, Some(false)), (unknown, None)] {
        filters.iter().for_each(|filter| assert_eq!(truth(filter, json), expected, "{filter}"));
    }
}

#[test]
fn patterns_fit_short_and_long_texts_alike() {
    for padding in [String::new(), "-".repeat(300)] {
        let json = format!(r#"{{"t":"ΟΔΟΣ 50%_é{padding}aab","like":1}}"#);
        let equal = format!("t = 'ΟΔΟΣ 50%_é{padding}aab'");
        assert_truths(
            &json,
            &[
                "t LIKE '%'",
                "t LIKE 'ΟΔ%b'",
                r"t LIKE '%0\%\_é%'",
                "t LIKE '%0!%%' ESCAPE '!'",
                "t LIKE '_Δ%a_'",
                "t LIKE '%a_b'",
                "t ILIKE 'οδος%É%'",
                "t > 'ΟΔΟΣ 5'",
                "like = 1",
                &equal,
            ],
            &[
                "t LIKE 'οδ%'",
                "t LIKE '%aab_'",
                "t LIKE '%ab%ab'",
                "t LIKE ''",
                r"t LIKE '%5\%%'",
                "t < 'Ο'",
                &equal.replace("aab", "aac"),
            ],
            &["like LIKE '1'", "missing ILIKE '%'"],
        );
    }
}

#[test]
fn a_field_inside_an_array_passes_if_any_of_its_values_does() {
    assert_truths(
        r#"{"c":[{"id":"top","n":1,"t":["x"]},{"n":9,"d":[{"e":true}]},5],"tags":["a",2]}"#,
        &[
            "c.id = 'top'",
            "c.n > 5 AND c.n < 5",
            "c.t CONTAINS 'x'",
            "c.d.e = true",
            "c.n != 5",
            "tags CONTAINS ANY ('b', 2)",
        ],
        &["c.n != 9", "c.n BETWEEN 2 AND 8", "NOT c.n < 5", "c.id IS NULL", "tags CONTAINS ANY ()"],
        &["c.other = 1"],
    );
}

#[test]
fn times_compare_in_time_order() {
    assert_truths(
        r#"{"at":"2024-05-01T12:00:00.500Z","east":"2024-05-02 01:00+14:00","day":"2024-05-01","compact":"20240101T000000Z",
            "last":"9999-12-31T23:59:59","took":"PT9.5S","word":"never","timestamp":1}"#,
        &[
            "at >= '2024-05-01T12:00:00Z' AND at < '2024-05-01T12:00:01Z'",
            "at = TIMESTAMP '2024-05-01T14:00:00.5+02:00'",
            "east < TIMESTAMP '2024-05-01T12:00:00Z' AND east < '2024-05-01T12:00:00Z'",
            "day BETWEEN TIMESTAMP '2024-04-30' AND TIMESTAMP '2024-05-01T00:00'",
            "compact < TIMESTAMP '2024-05-01' AND compact < '2024-05-01T00:00:00'",
            "last > TIMESTAMP '9999-12-31' AND last > TIMESTAMP '0001-01-01'",
            "took < 'PT10S' AND took > 'PT9S' AND took < INTERVAL 'PT1M'",
            "word > '2024-05-01T12:00:00Z' AND timestamp = 1",
        ],
        &[
            "at <= '2024-05-01T12:00:00Z'",
            "at > TIMESTAMP '2024-05-02'",
            "word = TIMESTAMP '2024-05-01'",
        ],
        &[
            "word > TIMESTAMP '2024-05-01'",
            "took > TIMESTAMP '2024-05-01'",
            "timestamp < TIMESTAMP '2024-05-01'",
        ],
    );
}

#[test]
fn a_number_with_more_digits_than_a_float_compares_exactly() {
    assert_truths(
        r#"{"big":18446744073709551617,"odd":9007199254740993,"tenth":0.1,"zero":0}"#,
        &[
            "big = 18446744073709551617",
            "big > 18446744073709551616",
            "big < 1e999",
            "odd = 9007199254740993.0",
            "tenth = 0.10000000000000001",
            "tenth < 0.100000000000000000001",
            "zero < 1e-999",
            "$key < 7.00000000000000000001",
        ],
        &[
            "big = 18446744073709551616",
            "big >= 18446744073709551618",
            "odd = 9007199254740992.0",
            "tenth = 0.100000000000000000001",
            "zero = 1e-999",
        ],
        &[],
    );
}

#[test]
fn a_chain_of_equalities_becomes_one_list() {
    let chain =
        (1..20_000).fold(Filter::field("a").eq(0), |chain, n| chain.or(Filter::field("a").eq(n)));
    assert_eq!(
        chain.expr(&schema(), &[]).unwrap(),
        Filter::field("a").is_in(0..20_000).expr(&schema(), &[]).unwrap()
    );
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
        ("a NEAR 'x'", "expected =, !="),
        ("a LIKE 5", "a pattern in single quotes"),
        ("a LIKE 'x\\'", "write that twice"),
        ("a < TIMESTAMP '31/01/2024'", "such as 2024-05-01T12:00:00Z"),
        ("a < INTERVAL 'P1M'", "without months"),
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
    assert!(built.expr(&schema(), &[]).unwrap_err().to_string().contains("64 deep"));
    assert!((0..300).fold(leaf(), |filter, _| filter.or(leaf())).expr(&schema(), &[]).is_ok());
}

#[test]
fn what_the_builder_cannot_mean_is_refused_on_use() {
    assert!(Filter::field("a").lt(f64::NAN).expr(&schema(), &[]).is_err());
    assert!((!Filter::keys(["7"]).or(Filter::field("a").eq(1))).expr(&schema(), &[]).is_err());
    assert!(Filter::keys([7]).expr(&schema().keys(KeyType::Str), &[]).is_err());
}
