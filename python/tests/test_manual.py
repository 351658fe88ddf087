import re
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs/guides/reproduce-a-table.md"


def test_the_walk_through_prints_what_it_shows(capsys):
    blocks = re.findall(r"```(python|text)\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    assert [language for language, _ in blocks].count("text") == 3
    names = {}
    for language, text in blocks:
        if language == "python":
            exec(text, names)  # noqa: S102
        else:
            assert capsys.readouterr().out == text
