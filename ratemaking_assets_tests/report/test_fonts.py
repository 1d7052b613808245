import io

import pytest
from matplotlib import font_manager, ft2font
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ratemaking_assets.report import drawing, fonts
from ratemaking_assets_tests.conftest import require

NAMES = ["東京都", "서울", "กรุงเทพ", "दिल्ली", "القاهرة", "Москва", "Liège"]


def chart():
    figure, (left, right) = drawing.figure(1, 2)
    drawing.lift_chart(left, NAMES, {"車種": range(7), "차종": range(7)}, xlabel="ภาค")
    drawing.horizontal_bars(right, NAMES, range(7))
    right.set_title("वाहन")
    drawing.png(figure)
    return figure


def test_names_in_any_script_get_their_glyphs():
    require(not fonts.lettering(NAMES).lacking, "the Noto fonts are not installed")
    figure = chart()
    assert figure.get_supxlabel() == ""
    # matplotlib warns of each glyph that it lacks, and here a warning is an error.
    FigureCanvasAgg(figure).print_png(io.BytesIO())
    for label in figure.axes[0].get_xticklabels():
        files = [font_manager.findfont(family) for family in label.get_fontfamily()]
        drawable = {code for file in files for code in ft2font.FT2Font(file).get_charmap()}
        assert set(map(ord, label.get_text())) <= drawable


def test_a_chart_says_when_the_machine_lacks_a_font(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    assert "(CJK, DEVANAGARI, HANGUL, THAI)" in chart().get_supxlabel()


def test_latin_greek_and_cyrillic_search_no_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", pytest.fail)
    assert fonts.lettering(["Łódź", "Αθήνα", "Москва\u200b"]) == fonts.Lettering(
        (fonts.HOUSE_FONT,), frozenset()
    )
