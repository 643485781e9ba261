//! word2vec, fastText and GloVe.

use crate::support::files::pack;
use crate::support::{imported, refused};

const GLOVE: &str =
    ", 0.5 1.5\n. . . 2.5 3.5\n1 4.5 5.5\nroute 66 6.5 7.5\n\u{a0} 0.5 0.5\n, 8.5 9.5\n";
const RECORDS: [&str; 5] = [
    "\",\" [8.5, 9.5]",
    "\". . .\" [2.5, 3.5]",
    "\"1\" [4.5, 5.5]",
    "\"route 66\" [6.5, 7.5]",
    "\"\\u{a0}\" [0.5, 0.5]",
];

#[test]
fn the_count_line_is_optional_and_words_hold_spaces_and_repeat() {
    for text in [
        GLOVE.to_owned(),
        format!("6 2\n{GLOVE}"),
        format!("6 2\n{GLOVE}\n").replace('\n', " \r\n"),
    ] {
        for name in ["a.txt", "a.vec"] {
            assert_eq!(imported(name, &text), RECORDS, "{text}");
        }
    }
}

#[test]
fn the_binary_form_with_or_without_line_breaks() {
    for end in ["", "\n"] {
        let row = |word: &str, vector| {
            [word.as_bytes(), b" ", &pack(vector, "<f4"), end.as_bytes()].concat()
        };
        let file = [b"2 2\n".to_vec(), row("é", &[0.5, 10.0]), row("b", &[0.0, -1.0])].concat();
        assert_eq!(imported("a.bin", &file), ["\"b\" [0.0, -1.0]", "\"é\" [0.5, 10.0]"]);
        refused("a.w2v", &file[..file.len() - 2], &["row 1", "cut short"]);
    }
}

#[test]
fn a_short_line_does_not_shorten_the_others() {
    refused("a.txt", "a 0.5 1.5 2.5\nb 0.5 1.5 2.5\nc 0.5 1.5", &["row 2 (line 3)", "3 numbers"]);
}

#[test]
fn the_count_line_is_held_to() {
    refused("a.vec", "3 2\na 1 2\nb 3 4\n", &["claims 3 rows", "--max-rows 2"]);
    refused("a.vec", "1 2\na 1 2\nb 3 4\n", &["row 1 (line 3)", "only 1"]);
    refused("a.vec", "2 2\na 1 2 3\nb 3 4 5\n", &["claims 2 dimensions", "have 3"]);
}

#[test]
fn a_column_of_numbers_is_not_taken_for_words() {
    assert_eq!(imported("a.txt", "0.5 1.5 2.5\n3.5 4.5 5.5\n")[0], "0 [0.5, 1.5, 2.5]");
    assert_eq!(imported("a.txt", "word 0 1\ncat 4.5 5.5\n"), ["\"cat\" [4.5, 5.5]"]);
}
