import pytest

from mcnoma import InvalidInputError
from mcnoma_client.emulator.scenario import load


def test_the_preset_then_the_file_then_the_flags(tmp_path):
    text = "preset = 'nr-100mhz'\nslots = 1e3\nseed = 1\n[cell]\nusers = 4\n"
    (path := tmp_path / "s.toml").write_text(text, "utf-16")
    scenario = load(path, None, {"seed": 2})
    assert (scenario.slots, scenario.seed, scenario.cell.users) == (1000, 2, 4)
    assert (scenario.cell.subcarriers, scenario.cell.slot_s) == (273, 0.0005)


def test_a_channel_file_is_found_beside_the_scenario(tmp_path):
    (path := tmp_path / "s.toml").write_text("[channel]\nmodel = 'replay'\nfile = 'h.npy'")
    assert load(path, None, {}).channel.file == str(tmp_path / "h.npy")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cell]\nuser = 4", "unknown key 'cell.user'. Did you mean 'cell.users'"),
        ("users = 4", "Did you mean 'cell.users'"),
        ("[channel]\nspeed = 4", "Did you mean 'channel.speed_m_per_s'"),
        ("[chanel]", "Did you mean 'channel'"),
        ("[traffic]\nmodel = 'full_buffer'", "Did you mean 'full-buffer'"),
        ("preset = 'nr100'", "Did you mean 'nr-100mhz'"),
        ("slots = 'many'", "slots: expected a whole number"),
        ("[cell]\nslot_s = nan", "cell.slot_s: expected"),
        ("[cell]\ninner_radius_m = 600\nouter_radius_m = 30", "swapped"),
        ("[traffic]\nguaranteed_rate = 1e6", "guaranteed_users"),
        ("", "sets nothing"),
        ("slots = ", "line 1|end of document"),
    ],
)
def test_mistakes(tmp_path, text, message):
    (path := tmp_path / "s.toml").write_text(text)
    with pytest.raises(InvalidInputError, match=message):
        load(path, None, {})
