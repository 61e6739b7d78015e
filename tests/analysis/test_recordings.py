"""WAV and SigMF recordings of two tones through y = x - 0.1 x |x|^2, whose IP3 is +10 dBFS."""

import json

import numpy as np
import pytest
import soundfile

import labmeas

RATE_HZ = 48_000
TIME_S = np.arange(1 << 15) / RATE_HZ


def two_tones(f1_hz=3217.3, f2_hz=4421.9, amplitude=0.1):
    x = amplitude * (np.exp(2j * np.pi * f1_hz * TIME_S) + np.exp(2j * np.pi * f2_hz * TIME_S))
    noise = np.random.default_rng(0).normal(0, 3e-5, 2 * len(x)).view(complex)
    return x - 0.1 * x * abs(x) ** 2 + noise


def wav(path, *channels, subtype="PCM_16"):
    soundfile.write(path, np.column_stack(channels), RATE_HZ, subtype)
    return path


def sigmf(path, data, datatype, **capture):
    data.tofile(path.with_suffix(".sigmf-data"))
    about = {"core:datatype": datatype, "core:sample_rate": RATE_HZ, "core:version": "1.0.0"}
    captures = [{"core:sample_start": 0} | {f"core:{key}": v for key, v in capture.items()}]
    meta = path.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": about, "captures": captures, "annotations": []}))
    return meta


def assert_reference(result):
    assert result.status == "ok", result.flags
    assert (result.tone_dbfs, result.oip_dbfs) == pytest.approx((-20.03, 9.96), abs=0.05)
    assert (result.imd_lower_dbc, result.imd_upper_dbc) == pytest.approx((-59.97,) * 2, abs=0.1)
    assert result.spacing_hz == pytest.approx(1204.6, abs=1)
    assert (result.oip_dbm, result.tone_dbm, result.product_dbm) == (None, None, None)


@pytest.mark.parametrize("name", ["tones.wav", "TONES.WAV", "tones.flac"])
def test_audio(tmp_path, name):
    (result,) = labmeas.analyze(wav(tmp_path / name, two_tones().real)).results
    assert_reference(result)
    assert result.iip_dbm is None
    assert "output-uncalibrated" in {flag.code for flag in result.flags}


def test_two_channels_are_told_apart_from_i_and_q(tmp_path):
    x = two_tones(-2217.3, -1012.7) + 0.2  # with a DC offset over the tones
    iq, stereo = labmeas.analyze(
        wav(tmp_path / "iq.wav", x.real, x.imag),
        wav(tmp_path / "stereo.wav", 0.01 * two_tones().real, two_tones().real),
        separate=True,
    ).results
    assert_reference(iq)
    assert_reference(stereo)
    assert (iq.read_as[0].role, iq.frequency_hz) == ("IQ", None)
    assert iq.spectrum.marks["f1"] == pytest.approx(-2217.3, abs=2)
    assert stereo.read_as[0].label == "channel 2"


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_le"])
def test_sigmf(tmp_path, datatype):
    x = two_tones()
    data = x.astype("<c8") if "f" in datatype else np.round(32768 * x.view(float)).astype("<i2")
    meta = sigmf(tmp_path / "a", data, datatype, frequency=433e6)
    for path in (meta, meta.with_suffix(".sigmf-data")):
        (result,) = labmeas.analyze(path, gain="30 dB").results
        assert_reference(result)
        assert result.frequency_hz == pytest.approx(433e6 + 3819.6, abs=1)
        assert result.iip_dbm == pytest.approx(9.96 - 30, abs=0.05)


def test_silence_around_the_tones_is_left_out(tmp_path):
    x = np.concatenate([np.zeros(9000), two_tones().real, np.zeros(5000)])
    assert_reference(labmeas.analyze(wav(tmp_path / "keyed.wav", x)).results[0])


def test_recordings_at_several_drives_are_fitted(tmp_path):
    files = [wav(tmp_path / f"{a}.wav", two_tones(amplitude=a).real) for a in (0.06, 0.1, 0.15)]
    run = labmeas.analyze(files, out=tmp_path / "out")
    assert (run.fits[0].status, run.fits[0].oip_dbm) == ("ok", None)
    assert run.fits[0].oip_dbfs == pytest.approx(10, abs=0.1)


def test_a_product_under_an_image_is_not_read(tmp_path):
    x = two_tones(1000, 3000)
    x += 0.01 * x.conj()
    (result,) = labmeas.analyze(sigmf(tmp_path / "a", x.astype("<c8"), "cf32_le")).results
    assert result.imd_lower_dbc is None
    assert result.imd_upper_dbc == pytest.approx(-59.97, abs=0.1)


@pytest.mark.parametrize(
    ("samples", "code"),
    [
        (np.clip(5.1 * two_tones().real, -1, 1), "overload"),
        (np.delete(two_tones().real, slice(15_000, 15_133)), "dropped-samples"),
        (two_tones(amplitude=0).real, "no-two-tones"),
        (np.zeros(5000), "no-two-tones"),
    ],
)
def test_a_spoilt_recording_gives_no_figure(tmp_path, samples, code):
    (result,) = labmeas.analyze(wav(tmp_path / "a.wav", samples)).results
    assert (result.status, result.flags[0].code) == ("invalid", code)
    assert (result.imd_dbc, result.oip_dbfs) == (None, None)


def test_a_file_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "text.wav").write_text("level,tone\n")
    alone = sigmf(tmp_path / "a", np.zeros(4096, "<c8"), "cf32_le")
    alone.with_suffix(".sigmf-data").unlink()
    short = wav(tmp_path / "short.wav", np.zeros(100))
    for path in (tmp_path / "text.wav", tmp_path / "none.wav", alone, short):
        with pytest.raises(labmeas.InputError, match=path.name):
            labmeas.analyze(path)


@pytest.mark.parametrize("subtype", ["PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_each_lossless_encoding(tmp_path, subtype):
    path = wav(tmp_path / "a.wav", two_tones().real, subtype=subtype)
    assert_reference(labmeas.analyze(path).results[0])


def test_a_wav_file_is_read_under_any_name_and_cut_short(tmp_path):
    data = wav(tmp_path / "a.wav", two_tones().real, two_tones().real).read_bytes()
    (tmp_path / "capture.dat").write_bytes(data[:-10_001])
    assert_reference(labmeas.analyze(tmp_path / "capture.dat").results[0])


@pytest.mark.parametrize("subtype", ["ULAW", "IMA_ADPCM"])
def test_lossy_compression_is_refused(tmp_path, subtype):
    with pytest.raises(labmeas.InputError, match="compressed with loss"):
        labmeas.analyze(wav(tmp_path / "a.wav", two_tones().real, subtype=subtype))


def test_a_louder_reference_channel_is_not_taken_for_the_dut(tmp_path):
    reference = 0.2 * (np.cos(2 * np.pi * 3217.3 * TIME_S) + np.cos(2 * np.pi * 4421.9 * TIME_S))
    path = wav(tmp_path / "a.wav", reference, two_tones().real)
    with pytest.raises(labmeas.InputError, match="channels 1 and 2 hold different signals"):
        labmeas.analyze(path)
    assert_reference(labmeas.analyze(path, tone_column=2).results[0])
    for wrong in (3, "Pout", [1, 1]):
        with pytest.raises(labmeas.InputError, match="numbered 1 to 2"):
            labmeas.analyze(path, tone_column=wrong)


def test_i_and_q_can_be_named_among_many_channels(tmp_path):
    x = two_tones(-602.3, 602.3)  # each tone lies on the other's image
    path = wav(tmp_path / "a.wav", 0 * x.real, x.real, x.imag, 0 * x.real)
    assert_reference(labmeas.analyze(path, tone_column=[2, 3]).results[0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sigmf_metadata_saved_by_an_editor(tmp_path, encoding):
    meta = sigmf(tmp_path / "a", two_tones().astype("<c8"), "cf32_le")
    meta.write_text(meta.read_text(), encoding)
    assert_reference(labmeas.analyze(meta).results[0])


def test_a_later_part_of_a_split_sigmf_recording(tmp_path):
    meta = sigmf(tmp_path / "a", two_tones().astype("<c8"), "cf32_le", sample_start=10**6)
    metadata = json.loads(meta.read_text())
    metadata["global"]["core:offset"] = 10**6
    meta.write_text(json.dumps(metadata))
    assert_reference(labmeas.analyze(meta).results[0])


@pytest.mark.parametrize(
    ("datatype", "lost", "message"),
    [
        ("cf32_le", "a.sigmf-data", "a.sigmf-data is missing"),
        ("cf32_le", "a.sigmf-meta", "a.sigmf-meta is missing"),
        ("complex64", "nothing", "no known sample format"),
    ],
)
def test_an_incomplete_sigmf_recording_says_what_it_lacks(tmp_path, datatype, lost, message):
    sigmf(tmp_path / "a", two_tones().astype("<c8"), datatype)
    (tmp_path / lost).unlink(missing_ok=True)
    with pytest.raises(labmeas.InputError, match=message):
        labmeas.analyze(next(tmp_path.iterdir()))


def test_the_floor_of_a_recording_is_given_in_dbfs(tmp_path):
    (result,) = labmeas.analyze(wav(tmp_path / "a.wav", two_tones(amplitude=0.003).real)).results
    assert (result.status, result.flags[0].code) == ("bound", "no-product")
    assert "dBFS" in result.flags[0].message
