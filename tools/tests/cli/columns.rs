//! What each column is taken for, and that a doubt names the flag that settles it.

use serde_json::json;

use crate::support::{Sandbox, imported, refused};

#[test]
fn the_choice_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "Notes\n,Id,e0,e1,e2,year\n0,5,1,2,3,2020\n");
    let text = sandbox.ok("import s a.csv");
    for words in
        ["keys from \"Id\"", "vectors from \"e0..e2\"", "metadata from \"year\"", "1 title row"]
    {
        assert!(text.contains(words), "{text}");
    }
    let file = &sandbox.json("import s a.csv")[0]["files"][0];
    let fields = ["file", "format", "rows", "key_column", "vector_column", "metadata_columns"];
    assert_eq!(
        json!(fields.map(|name| &file[name])),
        json!(["a.csv", "csv", 1, "Id", "e0..e2", ["year"]])
    );
}

#[test]
fn an_id_column_is_never_taken_for_a_dimension() {
    for file in [
        "7,0.5,1.5\n9,2.5,3.5\n",
        "7.0e0 0.5 1.5\n9.0e0 2.5 3.5\n",
        "7,1,2\n9,1,2\n",
        "doc,a,b\n7,0.5,1.5\n9,2.5,3.5\n",
    ] {
        refused("a.csv", file, &["keys or a dimension", "--key-column"]);
    }
    let file = "7,0.5,1.5\n9,2.5,3.5\n";
    assert_eq!(imported("a.csv --key-column 0", file)[0], "7 [0.5, 1.5]");
    assert_eq!(imported("a.csv --key-column none", file)[0], "0 [7.0, 0.5, 1.5]");
    assert_eq!(imported("a.csv", "a,0.5,1.5\nb,2.5,3.5\n")[0], "\"a\" [0.5, 1.5]");
    refused(
        "a.csv --key-column none",
        "id,a,b\n7,0.5,1.5\n9,2.5,3.5\n",
        &["\"id\"", "--vector-column"],
    );
}

#[test]
fn whole_numbers_beside_fractions_need_a_word() {
    refused("a.csv", "0.5,1.5,3\n2.5,3.5,3\n", &["\"2\"", "--vector-column"]);
    let file = "id,left,right,year\n1,0.5,1.5,2020\n";
    refused("a.csv", file, &["\"year\"", "--vector-column"]);
    for columns in ["left..right", "1..2", "LEFT,right"] {
        assert_eq!(
            imported(&format!("a.csv --vector-column {columns}"), file),
            [r#"1 [0.5, 1.5] {"year":2020}"#]
        );
    }
}

#[test]
fn several_candidates_need_a_choice() {
    let file = r#"{"id": 1, "key": 2, "title_vec": [1], "body_vec": [2]}"#;
    refused("a.jsonl", file, &["\"id\", \"key\"", "--key-column"]);
    refused("a.jsonl --key-column key", file, &["\"title_vec\", \"body_vec\"", "--vector-column"]);
    let flags = "--key-column key --vector-column body_vec --ignore-column title_vec";
    assert_eq!(imported(&format!("a.jsonl {flags}"), file), [r#"2 [2.0] {"id":1}"#]);
    refused("a.jsonl --key-column url", file, &["no column \"url\"", "\"body_vec\""]);

    let file = "a0,a1,b0,b1\n0.5,1.5,2.5,3.5\n";
    refused("a.csv", file, &["\"a0\", \"b0\"", "--vector-column"]);
    assert_eq!(imported("a.csv --vector-column b* --ignore-column a*", file), ["0 [2.5, 3.5]"]);
}

#[test]
fn columns_that_make_no_sense() {
    refused("a.csv", "d0,d1,d3\n0.5,1.5,2.5\n", &["\"d1\" to \"d3\"", "--vector-column"]);
    refused("a.csv", "d0,d1,t,t\n0.5,1.5,a,b\n", &["two columns", "\"t\""]);
    refused("a.csv", "id,text\n1,a\n", &["no column holds vectors", "\"text\""]);
    refused("a.csv", "id,a,b,c\n1,0.5,,0.5\n", &["\"b\"", "--vector-column"]);
    refused("a.jsonl", r#"{"v": [1], "boxes": [[1], [2]]}"#, &["\"boxes\"", "--vector-column"]);
    refused("a.csv", "id,vector\n", &["no rows"]);
    refused("a.jsonl", r#"{"embedding": null, "tokens": [1, 2]}"#, &["--vector-column"]);
    let sandbox = Sandbox::with_store(&[vec![1.0]]);
    for flag in ["--key-column", "--vector-column"] {
        sandbox.refuses(&format!("import s rows.fvecs {flag} a"), 1, &["rows.fvecs", flag]);
    }
}

#[test]
fn a_name_that_happens_to_be_base64_is_no_vector() {
    let row = r#"{"embedding_model": "MiniLML6v2ab/c16", "v": [1]}"#;
    assert_eq!(imported("a.jsonl", row), [r#"0 [1.0] {"embedding_model":"MiniLML6v2ab/c16"}"#]);
}

#[test]
fn metadata_takes_the_type_of_its_column() {
    let file =
        "vector,zip,title,n,ok\n[1],02134,1984,18446744073709551616,True\n[2],90210,Emma,,false\n";
    let expected = [
        r#"0 [1.0] {"zip":"02134","title":"1984","n":18446744073709551616,"ok":true}"#,
        r#"1 [2.0] {"zip":"90210","title":"Emma","n":null,"ok":false}"#,
    ];
    assert_eq!(imported("a.csv", file), expected);
}

#[test]
fn a_metadata_column_gives_its_fields_unless_one_would_be_lost() {
    let file = r#"{"values": [1], "t": "a", "metadata": {"n": 1.10}}
                  {"values": [2], "t": "b", "metadata": {"t": 2}}"#;
    let expected = [r#"0 [1.0] {"t":"a","n":1.10}"#, r#"1 [2.0] {"t":"b","metadata":{"t":2}}"#];
    assert_eq!(imported("a.jsonl", file), expected);
}

#[test]
fn queries_are_read_like_imports_and_the_dimension_settles_doubts() {
    let sandbox = Sandbox::with_store(&[vec![1.0, 2.0], vec![5.0, 6.5]]);
    for file in ["5,6.5\n1,2\n", "8,5,6.5\n9,1,2\n", "id,key,v\n-1,-1,[5 6.5]\n-1,,[1 2]\n"] {
        sandbox.write("q.csv", file);
        let answers = sandbox.json("search s --queries q.csv -k 1");
        let hits: Vec<_> = answers.iter().map(|answer| &answer["hits"][0]["key"]).collect();
        assert_eq!(hits, [1, 0], "{file}");
        assert_eq!(sandbox.json("recall s --queries q.csv")[0]["queries"], 2);
    }
    for command in ["search", "recall"] {
        assert!(sandbox.ok(&format!("{command} s --queries q.csv")).contains("vectors from \"v\""));
    }
}
