import pytest

from labmeas import bundled
from labmeas.errors import InputError
from labmeas.instruments.families import read_family, recognise


@pytest.mark.parametrize("name", bundled.names("instruments"))
def test_bundled_profiles_are_valid_for_every_model_and_option(name):
    assert read_family(name).profile().name == name


@pytest.mark.parametrize(
    ("identity", "family", "max_ghz"),
    [
        ("Agilent Technologies, N5181A, MY1, A.01.80", "keysight-mxg", 6),
        ("Keysight Technologies, N5183B, MY1, B.01.96", "keysight-mxg", 40),
        ("Agilent Technologies, E4438C, MY1, C.05.85", "keysight-esg", 6),
        ("Agilent Technologies, E8257D, MY1, C.06.10", "keysight-psg", 67),
        ("Rohde&Schwarz,SMA100B,1419.8888K02/1,5.00.122.24 SP1", "rs-smx", 67),
        ("Rohde&Schwarz,SMBV100B,1423.1003K02/1,4.70", "rs-smx", 6),
        ("Siglent Technologies,SSG3032X,SSG1, 03.01.16r2", "siglent-ssg", 3.2),
        ("RIGOL TECHNOLOGIES,DSG830,DSG1,00.01.01", "rigol-dsg800", 3),
        ("Rigol Technologies,DSG3136B,DSG1,00.01.02", "rigol-dsg3000", 13.6),
        ("Agilent Technologies,N9020A,MY1,A.13.50_R0010", "keysight-x", 50),
        ("Keysight Technologies,N9000B,MY1,A.19.05", "keysight-x", 26.5),
        ("Agilent Technologies, E4440A, MY1, A.11.21", "keysight-psa", 26.5),
        ("Rohde&Schwarz,FSV-7,1307.9002K07/1,2.30 SP1", "rs-fsv", 7),
        ("Rohde&Schwarz,FSV-30,1307.9002K30/1,2.30", "rs-fsv", 30),
        ("Rohde&Schwarz,FSV3007,1330.5000K07/1,1.50", "rs-fsv", 7.5),
        ("Rohde&Schwarz,FSVA3044,1330.5000K44/1,1.50SP1", "rs-fsv", 44),
        ("Rohde&Schwarz,FSW-26,1331.5003K26/1,6.20SP1", "rs-fsw", 26.5),
        ("Rohde&Schwarz,FPL1003,1304.0004K03/1,1.60", "rs-fpl", 3),
        ("Siglent Technologies,SSA3032X Plus,SSA1,3.2.2.5", "siglent-ssa", 3.2),
        ("Siglent Technologies,SVA1015X,SVA1,3.2.2.6.2R5", "siglent-ssa", 1.5),
        ("Siglent Technologies,SSA3050X-R,SSA1,3.2.2.5", "siglent-ssa", 5),
        ("Siglent Technologies,SSG5083A,SSG1,1.0", "siglent-ssg", 13.6),
        ("Hewlett-Packard, E4405B, US1, A.09.02", "keysight-esa", 13.2),
        ("Agilent Technologies, E4411B, MY1, A.14.03", "keysight-esa", 1.5),
        ("Hewlett-Packard, 8648C, 1U1, B.04.08", "hp-8648", 3.2),
        ("Hewlett-Packard, ESG-D3000B, US1, B.03.86", "hp-esg", 3),
        ("Rohde&Schwarz,FSP-13,1/013,4.50", "rs-fsp", 13.6),
        ("Rohde&Schwarz,FSU-3,1/003,4.71", "rs-fsp", 3.6),
        ("Rohde&Schwarz,FSL-3,1/003,2.30", "rs-fsp", 3),
        ("Rohde&Schwarz,FPC1500,1328.6660K03/1,1.70", "rs-fpc", 3),
        ("Rohde&Schwarz,SMATE200A,1400.7005k02/1,2.20", "rs-smx", 67),
        ("Rigol Technologies,RSA3045,RSA1,00.03.00", "rigol-rsa", 4.5),
        ("Siglent Technologies,SSA5083A,SSA1,1.1", "siglent-ssa5000", 13.6),
        ("Keysight Technologies,N9914A,MY1,A.10.17", "keysight-fieldfox", 6.5),
        ("Rigol Technologies,DSA832E,DSA1,00.01.04.00.00", "rigol-dsa800", 3.2),
    ],
)
def test_identities_find_their_family_and_model(identity, family, max_ghz):
    profile = recognise(identity).profile(identity)
    assert (profile.name, profile.max_hz) == (family, max_ghz * 1e9)


@pytest.mark.parametrize(
    "identity", ["Keysight Technologies,34461A,MY1,A.02", "Rigol Technologies,DS1054Z,DSA815,1"]
)
def test_other_instruments_are_not_guessed_at(identity):
    assert recognise(identity) is None


def test_options_set_the_range():
    identity = "Agilent Technologies, E8257D, MY1, C.06.10"
    profile = recognise(identity).profile(identity, {"520", "1E1"})
    assert (profile.max_hz, profile.min_dbm) == (20e9, -110)


def test_an_extending_profile_beats_its_parents_model_tables(tmp_path):
    (tmp_path / "base.toml").write_text('extends = "keysight-mxg"\nmax_level = "5 dBm"')
    (tmp_path / "mine.toml").write_text(
        'extends = "base.toml"\n[commands]\nstatus = ""\nlevel = { set = "AP {} DM", get = "AP?" }'
    )
    profile = read_family("mine.toml", tmp_path).profile("Agilent Technologies,N5182B,1,1")
    assert (profile.max_dbm, profile.min_dbm) == (5, -144)
    assert profile.commands.status is None
    assert profile.commands.level.to(-7.5) == "AP -7.5 DM"
    assert profile.commands.frequency.to(2_437_000_250.25) == ":FREQ 2437000250.25"


def test_a_profile_takes_a_command_out_of_every_inherited_list_and_adds_others(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'extends = "keysight-mxg"\n[commands]\nwithout = "pow:offs"\nalso.setup = ":AM:STAT OFF"'
    )
    commands = read_family("mine.toml", tmp_path).profile().commands
    assert not [c for c in (*commands.optional, *commands.watched) if "POW:OFFS" in c]
    assert (commands.resent, commands.setup) == ((), (":AM:STAT OFF",))
    assert ":FREQ:OFFS 0" in commands.optional


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "generic-generator"\nsetling = 1', "unknown key 'setling'.*'settling'"),
        ('extends = "generic-generater"', "extends.*Did you mean 'generic-generator'"),
        ('extends = "generic-generator"\nmax_dbm = 0', "unknown key 'max_dbm'.*'max_level'"),
        ('extends = "mine.toml"', "extend each other"),
        ('title = "x"', "kind"),
        ('kind = "generator"', "min_frequency: this key is required"),
        ('extends = "generic-generator"\nmax_level = "1 GHz"', "max_level.*not a value in dBm"),
        ('extends = "generic-generator"\nmax_level = -200', "min_level is not below"),
        ('extends = "generic-generator"\ncommands.level = ":POW"', r"commands.level.*\{\}"),
        ('extends = "generic-generator"\ncommands.errors = "ERR"', "must be one query"),
        ('extends = "generic-generator"\ncommands.setup = "A\\nB"', "one line"),
        ('extends = "generic-generator"\nmodels.X.max_levl = 1', "unknown key 'max_levl'"),
        ('extends = "generic-generator"\nmatch = "("', "match"),
        ('extends = "generic-analyzer"\naccuracy.level = [1, 2]', "accuracy.level.*bands like"),
        ('extends = "generic-analyzer"\naccuracy.swr = [[2, 1], [1, 1]]', "rising frequency"),
        ('extends = "generic-analyzer"\naccuracy.swr = "low"', "accuracy.swr.*at least 1"),
        ('extends = "generic-analyzer"\naccuracy.level = -1', "accuracy.level.*negative"),
        ('extends = "generic-analyzer"\nmax_rbw = 1', "no step of rbw_steps"),
        ('extends = "keysight-mxg"\ncommands.without = ":FREQ:MOD"', "no inherited.*:FREQ:MOD"),
        ('extends = "keysight-mxg"\ncommands.also.set = "A 1"', "also.*Did you mean"),
        ('extends = "keysight-mxg"\ncommands.before_on = ":A?"', "nothing sets A"),
        ('extends = "keysight-mxg"\ncommands.status = "A? ->"', "one name after"),
        ('extends = "keysight-mxg"\nlink.parity = "mark"', "link.parity.*'odd'"),
    ],
)
def test_a_wrong_profile_names_file_key_and_remedy(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        read_family("mine.toml", tmp_path)
