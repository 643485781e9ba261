//! Every form of a CSV file gives the same store, or says what settles it.

use crate::support::files::{gzip, utf16};
use crate::support::{imported, refused};

const CLEAN: &str = "id,d0,d1,title\n7,0.5,-1.25,café\n9,2.0,3.5,b\n";
const RECORDS: [&str; 2] = [r#"7 [0.5, -1.25] {"title":"café"}"#, r#"9 [2.0, 3.5] {"title":"b"}"#];
const NUMBERED: [&str; 2] = ["0 [0.5, -1.25]", "1 [2.0, 3.5]"];

#[test]
fn delimiters_line_ends_titles_and_empty_rows() {
    let decimal_commas = CLEAN.replace(',', ";").replace('.', ",");
    for file in [
        CLEAN.to_owned(),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', ", "),
        CLEAN.replace(',', ", ").replace(" b", "\"b\""),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,,\n"),
        CLEAN.replace("id,d0,d1", "ID,D0,D1"),
        format!("My vectors\n{CLEAN}"),
        format!("My vectors, 2024 edition\n\n{CLEAN}"),
        format!("Embeddings,,,\nMade on Monday,,,\n{CLEAN}"),
        format!("Exported,2024\n{CLEAN}"),
        format!("Details,Values,,\n{CLEAN}"),
        format!("sep=;\n{decimal_commas}"),
        decimal_commas,
        "title,d1,id,d0\ncafé,-1.25,7,0.5\nb,3.5,9,2.0\n".to_owned(),
        ",id,0,1,title\n0,7,0.5,-1.25,café\n1,9,2.0,3.5,b\n".to_owned(),
        "id,d0,d1,title\n\"1\",7,0.5,-1.25,café\n\"2\",9,2.0,3.5,b\n".to_owned(),
    ] {
        assert_eq!(imported("a.csv", &file), RECORDS, "{file}");
    }
}

#[test]
fn numbers_in_a_sentence_do_not_make_spaces_the_delimiter() {
    for row in ["7,1 2 3 4 5 6 7 8 9 etc,[1 2]", "7,\"1 2 3 4 5 6 7 8 9 etc\",[1 2]"] {
        let expected = [r#"7 [1.0, 2.0] {"t":"1 2 3 4 5 6 7 8 9 etc"}"#];
        assert_eq!(imported("a.csv", format!("id,t,embedding\n{row}\n")), expected);
    }
    assert_eq!(imported("a.tsv", "id\tvector\n7\t0.5,1.5\n"), ["7 [0.5, 1.5]"]);
    assert_eq!(imported("a.tsv", "7\t0.5 1.5 2.5\n"), ["7 [0.5, 1.5, 2.5]"]);
}

#[test]
fn encodings() {
    let marked = format!("\u{feff}{CLEAN}");
    for text in [CLEAN, &marked] {
        for file in [text.into(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)] {
            assert_eq!(imported("a.tsv.gz", gzip(&file)), RECORDS);
            assert_eq!(imported("a.txt", file), RECORDS);
        }
    }
    let legacy: Vec<_> = CLEAN.chars().map(|c| c as u8).collect();
    refused("a.csv --encoding utf-8", &legacy, &["row 0 (line 2)", "0xe9", "--encoding"]);
    assert_eq!(imported("a.csv --encoding latin-1", legacy), RECORDS);
    let whole = utf16(&marked, u16::to_le_bytes);
    refused("a.csv", &whole[..whole.len() - 1], &["not valid UTF-16LE"]);
}

#[test]
fn a_vector_in_one_cell() {
    for form in [
        "[A, B]",
        "[ A\n  B ]",
        "{A,B}",
        "(A, B)",
        "[[A B]]",
        "A B",
        "A,B",
        "[np.float32(A), np.float32(B)]",
        "array([A, B], dtype=float32)",
    ] {
        let cell = |a, b| format!("\"{}\"", form.replace('A', a).replace('B', b));
        let file = format!(",embedding\n0,{}\n1,{}\n", cell("0.5", "-1.25"), cell("2.", "3.5e0"));
        assert_eq!(imported("a.csv", &file), NUMBERED, "{file}");
    }
    for file in [
        "vector\nAAAAPwAAoL8=\nAAAAQAAAYEA=\n",
        "[0.5,-1.25]\n[2,3.5]\n",
        "v\n\"[0,5; -1,25]\"\n\"[2; 3,5]\"",
    ] {
        assert_eq!(imported("a.csv", file), NUMBERED, "{file}");
    }
}

#[test]
fn a_vector_that_numpy_cut_short() {
    refused("a.csv", "id,v\n1,[0.1 0.2 ... 0.9]\n", &["row 0", "NumPy cut it short"]);
    refused("a.csv", "id,embedding\n1,[0.1 0.2]\n2,[0.1 0...\n", &["row 1", "cut short"]);
}

#[test]
fn a_first_row_of_numbers_is_data_unless_it_numbers_the_columns() {
    for file in [
        "0.5,-1.25\n2,3.5\n",
        "0,5;-1,25\n2;3,5\n",
        "# x y\n5e-1 -1.25\n2 3.5\n",
        "A title\n0.5,-1.25\n2,3.5",
    ] {
        assert_eq!(imported("a.txt", file), NUMBERED, "{file}");
    }
    assert_eq!(imported("a.csv", "0,1,2,3\n0.5,1.5,2.5,3.5\n"), ["0 [0.5, 1.5, 2.5, 3.5]"]);
    let doubtful = "0,1\n0.5,-1.25\n2,3.5\n";
    refused("a.csv", doubtful, &["--header", "--no-header"]);
    assert_eq!(imported("a.csv --header", doubtful), NUMBERED);
    assert_eq!(imported("a.csv --no-header", doubtful)[0], "0 [0.0, 1.0]");
    refused("a.csv", "a,oops,0.5\nb,1.5,2.5\nc,0.5,0.5\n", &["--no-header"]);
}

#[test]
fn a_damaged_row_is_never_a_title_or_a_header() {
    refused("a.csv", "x,y\nfoo,bar\n1.5,2.5\n3.5,4.5\n", &["row 0 (line 2)", "\"foo\""]);
    refused("a.csv", "a,NA,NA\nb,1.5,2.5\nc,3.5,4.5\n", &["--no-header"]);
    refused("a.csv", "0.5,1.5\n1.5,2.5,3.5\n2.5,3.5,4.5\n", &["row 0 (line 1)", "2 cells"]);
    refused("a.csv", "a,,\nb,1.5,2.5\nc,3.5,4.5\n", &["--skip-lines"]);
}

#[test]
fn a_bad_row_is_named_with_its_line() {
    for end in ["\n", "\r\n"] {
        let file = |row| {
            format!("id,x,y,t\n1,0.5,0.5,\"two\nlines\"\n\n{row}\n3,1.5,1.5,c\n").replace('\n', end)
        };
        refused("a.csv", file("2,0.5,b"), &["row 1 (line 5)", "3 cells"]);
        refused("a.csv", file("2,0.5,,b"), &["row 1 (line 5)", "\"y\"", "missing"]);
        refused("a.csv", file("2,0.5,nan,b"), &["row 1 (line 5)", "NaN"]);
    }
}

#[test]
fn quotes_that_would_swallow_rows() {
    refused("a.csv", "x,y,t\n0.5,1.5,\"open\n2.5,3.5,b\n", &["never closed"]);
    let stray = "x\ty\tt\n0.5\t1.5\t\"a\n2.5\t3.5\tb\"\n";
    refused("a.tsv", stray, &["--no-quoting"]);
    assert_eq!(imported("a.tsv --no-quoting", stray).len(), 2);
}

#[test]
fn a_vector_that_lacks_its_quotes() {
    refused("a.csv", "id,vector\n1,[0.5,1.5,2.5,3.5]\n2,[0.5,1.5,2.5,3.5]\n", &["quotes"]);
    refused("a.csv", "id,vector\n1,[0.5,1.5]\n2,[0.5,1.5]\n", &["quotes"]);
    refused("a.csv", "a,[0.5,1.5,2.5,3.5]\nb,[0.5,1.5,2.5,3.5]\n", &["quotes"]);
}

#[test]
fn a_comma_that_could_group_thousands() {
    let file = "x\ty\n1,250\t2,500\n";
    refused("a.tsv", file, &["1,250", "--decimal"]);
    assert_eq!(imported("a.tsv --decimal comma", file), ["0 [1.25, 2.5]"]);
    refused("a.csv", "x;y\n0,5;1.250\n", &["--decimal"]);
    refused("a.csv", "id,vector\n1,\"[0,5, 1,25]\"\n", &["decimals"]);
}
