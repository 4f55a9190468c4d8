import pytest

from streamvol.cli import options
from streamvol.cli.run import command
from streamvol.errors import SettingsError

CONFIG = """# Zürich desk
source = "ticks.csv"
model = "garch"
every = "5m"
max_gap = "1h"
horizon = 2
detail = true
risk = [0.95, 0.99]
value = "Adj Close"

[set]
dist = "t"
alpha = [0.1, 0.05]
learn = false

[kafka]
sasl.username = "me"
"linger.ms" = 5
"""


@pytest.fixture
def flags(tmp_path):
    def parse(*arguments, config=CONFIG):
        path = tmp_path / "run.toml"
        path.write_bytes(config.encode() if isinstance(config, str) else config)
        return command.make_context("run", ["--config", str(path), *arguments]).params

    return parse


def test_the_file_gives_any_option(flags):
    found = flags()
    assert options.engine_given(found) == {
        "model": "garch",
        "every": "5m",
        "max_gap": "1h",
        "horizon": 2,
        "detail": True,
        "risk": "0.95,0.99",
        "set": {"dist": "t", "alpha": "0.1,0.05", "learn": "false"},
    }
    assert (found["source"], found["value"]) == ("ticks.csv", ("Adj Close",))


def test_flags_win_over_variables_which_win_over_the_file(flags, monkeypatch):
    variables = {
        "MODEL": "gjr",
        "EVERY": "1m",
        "SET": "dist=normal p=2",
        "KAFKA_SASL_PASSWORD": "a b",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"STREAMVOL_{name}", value)
    found = flags("other.csv", "--model", "ewma", "--no-detail", "--set", "p=3", "--kafka", "a=1")
    given = options.engine_given(found)
    assert [given[name] for name in ("model", "every", "horizon", "detail")] == [
        "ewma",
        "1m",
        2,
        False,
    ]
    assert given["set"] == {"dist": "normal", "alpha": "0.1,0.05", "learn": "false", "p": "3"}
    assert found["kafka"] == ("sasl.username=me", "linger.ms=5", "SASL_PASSWORD=a b", "a=1")
    assert found["source"] == "other.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_file_saved_in_another_way_is_the_same(flags, encoding, ending):
    assert flags(config=CONFIG.replace("\n", ending).encode(encoding)) == flags()


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("modle = 'garch'", "did you mean 'model'"),
        ("horizon = 'far'", "run.toml: horizon: 'far' is not a valid integer"),
        ("model = ['a']", "plain value"),
        ("[kafka]\npassword = hunter2", "not valid TOML.*line 2"),
        ("kafka = 'hunter2'\nkey = 'é'".encode("cp1252"), "not UTF-8"),
    ],
)
def test_a_mistake_in_the_file_is_named_without_its_secrets(flags, config, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        flags("x", config=config)
    assert "hunter2" not in str(caught.value)


def test_a_bad_variable_is_named(flags, monkeypatch):
    monkeypatch.setenv("STREAMVOL_WARMUP", "soon")
    with pytest.raises(SettingsError, match="STREAMVOL_WARMUP"):
        flags()
