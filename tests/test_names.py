import ast
from collections import Counter

from tests.support import ROOT


def test_each_class_name_has_one_meaning():
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "sweepwatch").rglob("*.py"))
    classes = (each for tree in trees for each in ast.walk(tree) if isinstance(each, ast.ClassDef))
    counts = Counter(each.name for each in classes)
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
