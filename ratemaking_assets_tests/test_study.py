import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.study import load_study
from ratemaking_assets.study.loading import dialect_from_options

POLICIES = '[policies]\npath = "p.csv"\nyear = 2020\nexposure = 1\nclaim_count = "n"\n'


def problems(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError) as caught:
        load_study(tmp_path / "study.toml")
    return [str(problem) for problem in caught.value.problems]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (POLICIES + 'aera = "x"', ["policies.aera", "Did you mean 'area'?"]),
        (POLICIES + "[teritory]", ["teritory", "Did you mean 'territory'?"]),
        (POLICIES + '[territory]\nsmoother = "gp"', ["territory.smoother", "gaussian_process"]),
        (POLICIES + '[areas]\npath = "a.csv"', ["areas.id", "required"]),
        (POLICIES + '[factors]\nnumeric = ["age"]\nlinear = ["ag"]', ["Did you mean 'age'?"]),
        (POLICIES + '[factors]\nnumeric = ["a"]\nbands = {a = [2, 1]}', ["must rise"]),
        ("format_version = 2\nnovelty = 1\n" + POLICIES, ["version 2", "Upgrade"]),
        ("name = belgium", ["not valid TOML", "line 1"]),
        ("", ["names no data"]),
        (
            POLICIES + "[territory]\nzones = 5\n[territory]\n",
            ["line 8", "Merge the two [territory]"],
        ),
        (POLICIES + "year = 2021", ["`year` is given twice"]),
        (POLICIES + "[tariff]\nmax_step = 5% # a step\n", ["mean 5%, write 0.05."]),
        (POLICIES + '[tariff]\nmax_step = "7,5 %"', ["tariff.max_step", "write 0.075."]),
        (POLICIES + "[tariff]\nmax_step = 0,05", ["a point for decimals"]),
        (POLICIES + "[tariff]\nmax_step = 10", ["tariff.max_step", "write 0.1."]),
        (POLICIES + "[tariff]\nmin_relativity = 80", ["write 0.8."]),
        (POLICIES + "[split]\nholdout_share = 20", ["write 0.2."]),
        (POLICIES + "[losses]\ncap_quantile = 99.5", ["write 0.995."]),
        (POLICIES + "[severity]\ninflation = -2", ["write -0.02."]),
        (POLICIES + "[territory]\ncontiguous = True", ["lower case: true"]),
    ],
)
def test_a_mistake_names_file_key_and_remedy(tmp_path, text, expected):
    (message,) = problems(tmp_path, text)
    assert all(part in message for part in ["study.toml", *expected]), message


def test_a_count_out_of_range_is_no_percentage(tmp_path):
    messages = problems(tmp_path, "seed = -1\n" + POLICIES + "[territory]\nfolds = 50\nzones = 0")
    assert len(messages) == 3
    assert "%" not in "".join(messages)


def test_all_mistakes_are_listed_at_once(tmp_path):
    assert len(problems(tmp_path, 'sed = 1\neffort = "lots"\n' + POLICIES + "idd = 1")) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_a_study_in_any_unicode(tmp_path, encoding):
    (tmp_path / "s.toml").write_text('name = "Liège"\n' + POLICIES, encoding, newline="\r\n")
    study = load_study(tmp_path / "s.toml")
    assert (study.name, study.policies.path) == ("Liège", tmp_path / "p.csv")


def test_a_missing_study_offers_its_neighbour(tmp_path):
    (tmp_path / "study.toml").touch()
    with pytest.raises(InputError, match=r"Did you mean '.*study\.toml'"):
        load_study(tmp_path / "stuyd.toml")


def test_reading_keys_on_the_command_line():
    dialect = dialect_from_options(["decimal=,", "header_row=3", "missing=-", "missing=?"])
    assert (dialect.decimal, dialect.header_row, dialect.missing) == (",", 3, ["-", "?"])
    with pytest.raises(InputError, match="Did you mean 'decimal'"):
        dialect_from_options(["decimals=,"])


SCENARIOS = """
[policies]
path = "p.csv"
exposure = "years"
claim_count = "n"
[factors]
numeric = ["age", "power"]
bands = { age = [30], power = [80] }
[tariff]
max_step = 0.1
rounding = 0.01
[scenarios.loose]
unset = ["tariff.max_step"]
seed = 3
[scenarios.loose.factors]
bands = { age = [25] }
[scenarios.loose.policies]
path = "other.csv"
"""


def test_a_scenario_replaces_keys_whole_and_keeps_the_rest(tmp_path):
    (path := tmp_path / "study.toml").write_text(SCENARIOS)
    main, loose = load_study(path), load_study(path, scenario="loose")
    assert (main.seed, main.tariff.max_step, list(main.factors.bands)) == (0, 0.1, ["age", "power"])
    assert (loose.seed, loose.tariff.max_step, loose.factors.bands) == (3, None, {"age": [25]})
    assert (loose.tariff.rounding, loose.factors.numeric) == (0.01, ["age", "power"])
    assert (loose.policies.path, loose.policies.exposure) == (tmp_path / "other.csv", "years")
    with pytest.raises(InputError, match="Did you mean 'loose'"):
        load_study(path, scenario="lose")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bands = { age = [25] }", "band = 1", "scenarios.loose.factors.band: unknown key"),
        ('"tariff.max_step"', '"tariff.max_stp"', "scenarios.loose.unset: the study does not set"),
        ("[scenarios.loose.policies]", "[scenarios.loose.run]", "cannot change 'run'"),
        ("[scenarios.loose.policies]", '[scenarios."../up".policies]', "names a folder"),
    ],
)
def test_a_mistake_in_a_scenario_is_named_though_it_is_not_run(tmp_path, old, new, message):
    (path := tmp_path / "study.toml").write_text(SCENARIOS.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_study(path)
