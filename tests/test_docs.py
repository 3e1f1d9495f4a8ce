import re

import pytest

from dichofuse.study.locations import CHECKOUT

PAGES = [
    CHECKOUT / "README.md",
    CHECKOUT / "data" / "README.md",
    *sorted(CHECKOUT.glob("docs/*.md")),
]


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_example_prints_what_the_readme_shows(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    assert capsys.readouterr().out == blocks(PAGES[0], "text")[0]


def test_the_examples_of_the_interface_page_run():
    names = {}
    for code in blocks(CHECKOUT / "docs" / "interface.md", "python"):
        exec(code, names)
    assert (names["result"].gain > 0).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
