import pytest

from mcnoma import InvalidInputError
from mcnoma_client.emulator.scenario.loading import load, setting
from mcnoma_client.emulator.scenario.plausibility import warnings
from mcnoma_client.emulator.scenario.presets import PRESETS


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
        ("[link]\nmcs_table = 'nr-256qam'", "data_elements: 132 do not fit .* holds 78"),
        ("preset = 'nr-macro'\n[cell]\nsubcarrier_bandwidth_hz = 30e3", "12 subcarriers"),
        ("warm_up_slots = 1000", "warm_up_slots: expected fewer than slots"),
        ("[scheduler]\ncoordination = 'prices'", "needs cell.layout = 'hexagonal'"),
        ("", "sets nothing"),
        ("slots = ", "line 1|end of document"),
    ],
)
def test_mistakes(tmp_path, text, message):
    (path := tmp_path / "s.toml").write_text(text)
    with pytest.raises(InvalidInputError, match=message):
        load(path, None, {})


@pytest.mark.parametrize("preset", ["nr-100mhz", "nr-macro"])
@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("cell.noise_power_dbm", "-174", "below the thermal noise in 360000 Hz, -118.4 dBm"),
        ("cell.slot_s", "0.5", "write 0.5e-3"),
        ("traffic.offered_rate", "20", "write 20e6"),
        ("traffic.offered_rate", "20e6", "no effect on full buffers"),
        ("traffic.file_bits", "4", "write 4e6"),
    ],
)
def test_likely_slips_are_warned_of(preset, key, value, advice):
    first = warnings(load(None, preset, setting(key, value)))[0]
    assert first.startswith(key) and advice in first


def test_no_preset_is_warned_of():
    assert not any(map(warnings, PRESETS.values()))
