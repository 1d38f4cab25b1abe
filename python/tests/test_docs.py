import re
from pathlib import Path


def test_the_examples_of_the_python_page_run(repository):
    Path("tests").symlink_to(repository / "tests")
    page = (repository / "docs/python.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)
    assert names["indices"].shape == (1456, 5) and Path("clusters.svg").exists()
