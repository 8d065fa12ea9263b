"""Settings files that would take long to read are refused, and ordinary ones near the limits are not."""

import pytest

from overhear.config import load_base
from shared_proto.errors import OverhearError


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a" + ".a" * 2000 + " = 1", "more than 8 parts"),
        ("[a" + " . a" * 2000 + "]", "more than 8 parts"),
        ('"="' + '.","' * 20 + " = 1", "more than 8 parts"),
        ("x = {a" + ".a" * 2000 + " = 1}", "more than 8 parts"),
        ('x = {s = """ " """, ' + "a." * 2000 + 'a = "z"}', "more than 8 parts"),
        ("x = " + "‘" * 3000, "more than 100 quotation marks"),
        ("x = " + '"\\' * 3000, "more than 100 quotation marks"),
        ("x = " + "[" * 100_000, "not valid TOML"),
        ("\r" * 200_000 + "x", "line 200001"),
        ("x = a" + " " * 200_000 + "b", "needs a pair of quotes"),
        ("[video]\nqp = 0x" + "f" * 200_000, "more than 1000 digits"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_a_hostile_file_is_refused(tmp_path, text, cause):
    (tmp_path / "base.toml").write_bytes(text.encode())
    with pytest.raises(OverhearError, match=cause) as refusal:
        load_base(tmp_path)
    assert len(str(refusal.value)) < 400


def test_dots_and_quotes_in_text_and_comments_do_not_count(tmp_path):
    name = "a.b.c.d.e.f.g.h.i.j"
    (tmp_path / "base.toml").write_text("# " + "'." * 500 + f'\nsite.name = "{name}" # {name}\n')
    assert load_base(tmp_path).site.name == name
