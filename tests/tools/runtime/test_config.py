import codecs
import re
from pathlib import Path

import pytest

from ntnfix.ntn_core.errors import InputError
from ntnfix.tools.cli.commands import config as config_command
from ntnfix.tools.cli.main import build_parser
from ntnfix.tools.runtime.config import Config, Override, informed, keys_of, load_config

TEXT = '[sim]\nlat_deg = -33.9\ntrack = "drive é.gpx"\n\n[run]\nspeed = 1\n'


def written(tmp_path, content):
    path = tmp_path / "ntnfix.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(tmp_path, content):
    config = load_config(written(tmp_path, content))

    assert (config.sim.lat_deg, config.sim.track, config.run.speed) == (-33.9, tmp_path / "drive é.gpx", "1")


def test_flags_win_and_their_paths_stay_as_typed(tmp_path):
    config = load_config(written(tmp_path, TEXT), [Override("sim.track", "other.csv", "--track")])

    assert (config.sim.lat_deg, config.sim.track) == (-33.9, Path("other.csv"))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("[sim]\nlatitude = 3", "unknown key sim.latitude; did you mean sim.lat_deg"),
        ("seed = 3", "unknown key seed; did you mean sim.seed"),
        ("[navv]\nmotion = 'static'", "did you mean nav"),
        ("[sim.link]\nrain_dB = 3", "did you mean sim.link.rain_db"),
        ("[[sim.faults]]\nkind = 'rain'\nstart_s = 1\nlos_db = 3", "did you mean sim.faults.loss_db"),
        ("[sim]\nlat_deg = 123", "sim.lat_deg should be less than or equal to 90, not 123"),
        ("[sim]\nlat_deg = nan", "sim.lat_deg should be a finite number"),
        ("[sim]\nlat_deg = 4 5", "line 2"),
        ("[sim]\nlat_deg = 45,8", "line 2, column 13"),
        ('[sim]\ntrack = "C:\\Users\\drive.gpx"', "line 2, column 14"),
        ("[run]\nspeed = max", "line 2, column 9"),
        ("[run]\nspeed =\xa01", "line 2, column 8"),
        ("[sim.faults]\nkind = 'rain'", "double brackets"),
        ("[[sim.faults]]\nkind = 'fog'", "kind should be one of 'blockage'.*not 'fog'"),
        ("format_version = 2", "format_version"),
        pytest.param("a = " + "[" * 100_000, "nested too deeply", id="nesting"),
    ],
)
def test_a_mistake_is_named(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(written(tmp_path, content))


def test_the_logged_configuration_gives_the_same_run(tmp_path):
    text = (
        "[sim]\nimpairments = false\nseed = 4\n[[sim.faults]]\nkind = 'blockage'\nstart_s = 5\nduration_s = 2"
    )
    first = informed(load_config(written(tmp_path, text)))

    again = informed(load_config(written(tmp_path, first.to_toml("run", "sim", "rx", "nav"))))

    assert again.model_dump() == first.model_dump()
    assert again.nav.height_m is None


def test_the_logged_configuration_does_not_record_again():
    assert "record" not in Config(run={"record": "pass"}).to_toml("run")


def test_every_flag_sets_a_key_that_exists():
    (commands,) = build_parser()._subparsers._group_actions
    keys = {key for parser in commands.choices.values() for key in parser.get_default("flag_of") or {}}

    assert len(keys) > 40
    assert keys <= {key for key, _ in keys_of(Config)}


def test_numbers_are_read_as_people_type_them():
    args = vars(
        build_parser().parse_args(
            ["run", "x", "--ssb-offset", "-8.25e6", "--sample-rate", "30.72M", "--aoa-scale", "1/3"]
        )
    )

    assert (args["rx.ssb_offset_hz"], args["input.sample_rate_hz"], args["nav.aoa_scale"]) == (
        -8.25e6,
        30.72e6,
        1 / 3,
    )


def test_frequencies_may_have_units_and_choices_any_case():
    flags = ["--sample-rate", "20 MS/s", "--lnb-lo", "18.25GHz", "--estimator", "J3"]

    args = vars(build_parser().parse_args(["run", "x", *flags]))

    assert (args["input.sample_rate_hz"], args["input.lnb.lo_hz"], args["nav.estimator"]) == (
        20e6,
        18.25e9,
        "j3",
    )


def test_the_printed_configuration_explains_every_key_and_reads_back(tmp_path, capsys):
    given = load_config(written(tmp_path, TEXT))
    config_command.main(given, None)
    printed = capsys.readouterr().out
    switched_on = re.sub(r"^# (?!.* = \.\.\.)", "", printed, flags=re.MULTILINE)

    assert "# None" not in printed
    assert "height_m" not in load_config(written(tmp_path, printed)).sim.model_fields_set
    assert load_config(written(tmp_path, switched_on)).sim.model_dump() == given.sim.model_dump()
