"""Every page can be followed from top to bottom, and prints what it shows."""

import re

import pytest
from drawings import DRAWINGS
from outputs import agrees
from pages import PAGES, ROOT, examples_in, is_for_clone, pictures_in, run_page

from recon_opt import plots


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def can_be_followed(page):
    examples = examples_in(page)
    return any(each.language == "python" or not all(map(is_for_clone, each.commands)) for each in examples)


@pytest.mark.parametrize("page", list(filter(can_be_followed, PAGES)), ids=name_of)
def test_a_page_prints_what_it_shows_and_draws_its_pictures(page, tmp_path):
    for example, printed in zip(examples_in(page), run_page(page, tmp_path), strict=True):
        if example.shown is not None:
            assert agrees(example.shown, printed), f"Line {example.line} printed:\n{printed}"
    drawn = {path.name for path in tmp_path.iterdir()} | DRAWINGS.keys()
    assert {picture.name for picture in pictures_in(page)} <= drawn


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_block_escapes_the_test(page):
    languages = re.findall(r"^ *```(.*)", page.read_text("utf-8"), re.MULTILINE)[::2]
    examples = examples_in(page)
    expected = [name for each in examples for name in (each.language, *(["text"] if each.shown else []))]
    assert [name for name in languages if name != "math"] == expected


def test_every_picture_is_shown():
    assert {picture for page in PAGES for picture in pictures_in(page)} == set(ROOT.glob("docs/pictures/*"))


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_drawing(name, tmp_path):
    plots.save(DRAWINGS[name](), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("```sh\nexit 3\n```\n", "status 3"),
        ("```sh\necho fine\n```\n\n```text\nerror: none\n```\n", "status 0"),
        ("```python\nundefined\n```\n", "NameError"),
    ],
)
def test_a_broken_example_is_caught(block, message, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(block)
    with pytest.raises(RuntimeError, match=message):
        run_page(page, tmp_path)


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("gap 2e-16 (optimal)", "gap  3.1e-09 (optimal)\n", True),
        ("gap 2e-16", "gap 1e-04", False),
        ("MinT -0.0", "MinT 0.0", True),
        ("-42.5", "-42.6", True),
        ("-42.5", "42.5", False),
        ("-42.5", "-44.0", False),
        ("120 periods", "121 periods", False),
        ("took ... s", "took 0.3 s", True),
        ("holds", "fails", False),
        ("holds", "holds, but", False),
    ],
)
def test_what_counts_as_the_same_output(shown, printed, is_same):
    assert agrees(shown, printed) == is_same
