import re

from dbnasr.io.ctm import TimedWord
from dbnasr.io.textgrid import write_textgrid


def test_tiers_are_covered_and_quotes_doubled(tmp_path):
    words = [TimedWord('say "é"', 0.1, 0.2), TimedWord("b", 0.3, 0.2), TimedWord("none", 0.5, 0)]
    write_textgrid(tmp_path / "x", {"words": words, "empty": []}, 1.0)
    text = (tmp_path / "x").read_text()
    found = re.findall(r'xmin = (\S+)\s+xmax = (\S+)\s+text = "(.*)"', text)
    expected = [(0, 0.1, ""), (0.1, 0.3, 'say ""é""'), (0.3, 0.5, "b"), (0.5, 1, ""), (0, 1, "")]
    assert [(float(start), float(end), label) for start, end, label in found] == expected
    assert re.findall(r"size = (\d+)", text) == ["2", "4", "1"]
