"""docs/blocks.md is what the docstrings say now."""

import runpy

from support.scripts import ROOT

SCRIPT = runpy.run_path(str(ROOT / "docs" / "make_block_reference.py"))


def test_the_page_is_current():
    page = SCRIPT["PAGE"].read_text("utf-8")
    assert page == SCRIPT["render"](), "run python docs/make_block_reference.py"


def test_the_table_of_tags_is_current():
    page = SCRIPT["TAGS_PAGE"].read_text("utf-8")
    assert page == SCRIPT["render_tags"](), "run python docs/make_block_reference.py"
    assert "| given by the caller; reaches the channel |" in page


def test_the_page_shows_a_signature_and_an_example():
    page = SCRIPT["render"]()
    assert "`harqflow.blocks.SCLDecoder(code, list_size=8)`" in page
    assert '```pycon\n>>> CRCAttach("6")([1]).tolist()\n[1, 1, 0, 0, 0, 0, 1]\n```' in page
