"""The example, with its real model. The first run downloads that."""

import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "search_folder.py"


def test_a_folder_is_searched_by_meaning_and_kept_up_to_date(tmp_path):
    def ask(*arguments, question="what should I feed my kitten?"):
        command = [sys.executable, EXAMPLE, tmp_path, question, *arguments]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout

    (tmp_path / "pets").mkdir()
    (tmp_path / "pets" / "cats.txt").write_text("Young cats eat wet food four times a day.")
    (tmp_path / "dogs.md").write_text("\n\nA puppy thrives on meat and biscuits.")
    (tmp_path / "tax.md").write_text("Returns are due in April, on form K-77.")
    (tmp_path / "empty.md").touch()
    count, nearest, *_, recall = ask().splitlines()
    assert (count[:2], count.endswith("3 of them new.")) == ("3 ", True)
    assert nearest.endswith("pets/cats.txt:1")
    assert recall.startswith("Recall against exact search: 1.00 for this question, and 1.000")

    assert ask(question="my kitten and k-77").splitlines()[1].endswith("words 1  tax.md:1")

    (tmp_path / "tax.md").unlink()
    (tmp_path / "dogs.md").write_text("\nA puppy thrives on meat.")
    count, only, _, _ = ask("--filter", "suffix = '.md'").splitlines()
    assert (count[:2], count.endswith("1 of them new.")) == ("2 ", True)
    assert only.endswith("dogs.md:2")
