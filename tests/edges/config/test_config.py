import codecs
import tomllib

import pytest

from lanestitch.edges.config.client import _COMMON, _RESERVED, _complaint
from lanestitch.edges.config.printing import as_toml, toml_value
from lanestitch.edges.config.sections import DECLARED, Config, load_config
from lanestitch.edges.config.sources import variable
from lanestitch.errors import SettingsError


@pytest.fixture
def load(tmp_path):
    def load(toml="", flags=None, **environ):
        path = tmp_path / "site.toml"
        path.write_bytes(toml.encode() if isinstance(toml, str) else toml)
        return load_config(path, flags, environ)

    return load


def refusal(load, *sources, **environ):
    with pytest.raises(SettingsError) as raised:
        load(*sources, **environ).kafka.client_config()
    return str(raised.value)


def test_nothing_needs_to_be_set():
    assert load_config(environ={}) == Config()
    assert Config().http.host == "127.0.0.1"


def test_flags_outrank_variables_which_outrank_the_file(load):
    config = load(
        "[stitching]\nlateness = 1\nhorizon = 100\nmax_skew = 10",
        {"stitching.max_skew": "30"},
        LANESTITCH_STITCHING_HORIZON="200",
        LANESTITCH_STITCHING_MAX_SKEW="20",
    )
    assert (config.stitching.lateness, config.stitching.horizon, config.stitching.max_skew) == (1.0, 200.0, 30.0)


def test_a_variable_can_name_the_file(tmp_path):
    (tmp_path / "site.toml").write_text("kafka.servers = ['a:1', 'b:2']")
    assert load_config(environ={"LANESTITCH_CONFIG": str(tmp_path / "site.toml")}).kafka.servers == "a:1,b:2"


def test_every_default_reads_back_from_its_variable():
    scalars = {key: one.default for key, one in DECLARED.items() if not isinstance(one.default, dict)}
    environ = {variable(key): "" if value is None else str(value) for key, value in scalars.items()}
    assert len(environ) == len(scalars) > 30
    assert load_config(environ=environ) == Config()


def test_text_is_read_as_the_declared_type(load):
    config = load(
        "stitching.output_rate = 10\nstitching.max_samples = 1e4",
        {"stitching.units": "Meters", "stitching.smooth": "No", "stitching.output_rate": "", "kafka.prefix": "2024"},
    )
    assert (config.stitching.units, config.stitching.smooth, config.stitching.output_rate) == ("metres", False, None)
    assert (repr(config.stitching.max_samples), config.kafka.prefix) == ("10000", "2024")


@pytest.mark.parametrize(
    ("toml", "meant"),
    [
        ("[stitching]\nlatenes = 1", "stitching.lateness"),
        ("[stiching]\nlateness = 1", "stitching.lateness"),
        ("lateness = 1", "stitching.lateness"),
        ("[kafka]\nlateness = 1", "stitching.lateness"),
        ("[Stitching]\nMax-Gap = 1", "stitching.max_gap"),
        ("[kafka]\nbootstrap_servers = 'a:1'", "kafka.servers"),
        ("[registy]\npassword = 'x'", "registry.password"),
        ("[kafka]\npasword_file = 'x'", "kafka.password_file"),
    ],
)
def test_an_unknown_key_is_refused_with_the_nearest(load, toml, meant):
    message = refusal(load, toml)
    assert f"did you mean {meant}?" in message
    assert "site.toml" in message


@pytest.mark.parametrize(
    ("wrong", "meant"),
    [("KAFKA_SERVER", "KAFKA_SERVERS"), ("LATENESS", "STITCHING_LATENESS"), ("PORT", "HTTP_PORT")],
)
def test_an_unknown_variable_is_refused_with_the_nearest(load, wrong, meant):
    message = refusal(load, **{f"LANESTITCH_{wrong}": "1"})
    assert message == f"unknown variable LANESTITCH_{wrong}; did you mean LANESTITCH_{meant}?"


@pytest.mark.parametrize("service", ["LANESTITCH", "LANESTITCH_HTTP", "LANESTITCH_KAFKA", "LANESTITCH_KAFKA_CLIENT"])
def test_the_variables_of_a_kubernetes_service_are_not_settings(load, service):
    injected = {
        "SERVICE_HOST": "10.0.0.1",
        "SERVICE_PORT": "9464",
        "SERVICE_PORT_HTTP": "9464",
        "PORT": "tcp://10.0.0.1:9464",
        "PORT_9464_TCP": "tcp://10.0.0.1:9464",
        "PORT_9464_TCP_ADDR": "10.0.0.1",
        "PORT_9464_TCP_PORT": "9464",
        "PORT_9464_TCP_PROTO": "tcp",
    }
    assert load(**{f"{service}_{name}": value for name, value in injected.items()}) == Config()


@pytest.mark.parametrize(
    ("toml", "complaint"),
    [
        ("stitching.lateness = -1", "stitching.lateness must be from 0 to 3600"),
        ("stitching.lateness = nan", "stitching.lateness must be a number"),
        ("stitching.lateness = true", "stitching.lateness must be a number"),
        ("stitching.lateness = '1,5'", "stitching.lateness must be a number, not '1,5'"),
        ("stitching.lateness = {a = 1}", "did you mean stitching.lateness?"),
        (f"stitching.max_samples = {10**400}", "stitching.max_samples must be a whole number"),
        ("stitching.max_samples = 1.5", "must be a whole number"),
        ("stitching.units = 'yards'", "must be 'feet' or 'metres'"),
        ("stitching.smooth = 'maybe'", "must be true or false"),
        ("stitching.window = 10", "must be at least max_gap"),
        ("http.port = 70000", "http.port must be from 0 to 65535"),
        ("http.host = ''", "http.host must not be empty"),
        ("kafka.servers = ''", "kafka.servers must not be empty"),
        ("kafka.servers = 'a:99999'", "kafka.servers must be HOST:PORT"),
        ("kafka.prefix = 'a b'", "kafka.prefix must be"),
        ("kafka.username = 'u'", "kafka.username is set, so password must be too"),
        ("kafka.tls_ca_file = 'absent.pem'", "kafka.tls_ca_file names 'absent.pem'"),
        ('kafka.tls_ca_file = "a\\u0000"', "kafka.tls_ca_file must be text"),
        ("kafka.password_file = 'absent'", "cannot read absent: No such file"),
        ("kafka.password = 'a'\nkafka.password_file = 'b'", "not both"),
        ("kafka.client = 'linger.ms=5'", "kafka.client is a table"),
        ("registry.url = 'registry:8081'", "registry.url must be http://"),
        ("stitching.roster.i24.east = ['a']", "direction 'east', which must be 1 or -1"),
        ("stitching.roster.i24 = 'a'", "must be a list of segment names"),
        ("stitching.roster = ['a', 'a']", "names a segment twice"),
        ("[stitching]\nunits = feet", "is not valid TOML: Invalid value (at line 2"),
        ("[stitching]\nunits =\u00a0'feet'", "(at line 2, column 8); that is a no-break space"),
        ("stitching.units = \u201cfeet\u201d", "that is a left double quotation mark"),
        ("\u200bstitching.units = 'feet'", "that is a zero width space"),
        ("```toml\n[stitching]\n```", "remove the code fence"),
        ("stitching.units = [", "(at end of document)"),
        ("\n# Süd".encode("cp1252"), "is not UTF-8 at line 2"),
    ],
)
def test_an_impossible_value_is_refused(load, toml, complaint):
    assert complaint in refusal(load, toml)


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_LE, "utf-16-le"), (codecs.BOM_BE, "utf-16-be")]
)
def test_a_file_saved_on_windows_is_read(load, mark, encoding):
    config = load(mark + "[stitching]\r\nroster = ['Süd']\r\n".encode(encoding))
    assert config.stitching.roster["default"][1] == ("Süd",)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_line_end_is_read(load, end):
    assert load(end.join(["# A site", "[stitching]", "lateness = '7.5'  ", "  ", ""])).stitching.lateness == 7.5


@pytest.mark.parametrize(
    ("toml", "text", "roster"),
    [
        ("['a', 2]", "a, 2", {"default": {1: ("a", "2"), -1: ("a", "2")}}),
        ("{i24 = ['a']}", "i24=a;", {"i24": {1: ("a",), -1: ("a",)}}),
        ("{i24 = {1 = ['a'], -1 = ['b', 'c']}}", "i24:+1=a; i24:-1=b,c", {"i24": {1: ("a",), -1: ("b", "c")}}),
        ("{'a.b' = {'+1' = ['c,d']}}", "{'a.b' = {1 = ['c,d']}}", {"a.b": {1: ("c,d",)}}),
        ("{}", "", {}),
    ],
)
def test_the_forms_of_a_roster(load, toml, text, roster):
    assert load(f"stitching.roster = {toml}").stitching.roster == roster
    assert load(LANESTITCH_STITCHING_ROSTER=text).stitching.roster == roster


def test_client_properties_merge_across_the_sources(load):
    config = load(
        "[kafka.client]\nlinger.ms = 1\n'client.rack' = 'r'\nsocket.keepalive.enable = true\nacks = 'all'",
        {"kafka.client.linger.ms": "3", "kafka.client.bootstrap.servers": "b:1"},
        LANESTITCH_KAFKA_CLIENT_FETCH_MIN_BYTES="2",
    )
    wanted = {"linger.ms": "3", "client.rack": "r", "socket.keepalive.enable": "true", "fetch.min.bytes": "2"}
    assert wanted.items() <= config.kafka.client_config().items()
    assert config.kafka.servers == "b:1"


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("lingr.ms", "1", "librdkafka has no property 'lingr.ms'; did you mean linger.ms?"),
        ("linger.ms", "soon", "librdkafka refuses linger.ms"),
        ("error_cb", "print", "librdkafka refuses error_cb"),
        ("isolation.level", "read_uncommitted", "aborted records must stay unseen"),
        ("transactional.id", "mine", "cannot be changed"),
        ("enable.auto.commit", "true", "cannot be changed"),
        ("request.required.acks", "1", "cannot be changed"),
        ("topic.auto.offset.reset", "latest", "cannot be changed"),
    ],
)
def test_a_wrong_or_harmful_client_property_is_refused(load, name, value, complaint):
    assert complaint in refusal(load, "", {f"kafka.client.{name}": value})


def test_librdkafka_knows_every_property_that_we_name():
    assert [name for name in [*_COMMON, *_RESERVED] if "No such" in (_complaint(name, "1") or "")] == []


@pytest.mark.parametrize(
    ("toml", "protocol"),
    [
        ("", "plaintext"),
        ("tls = true", "ssl"),
        ("username = 'u'\npassword = 'p'", "sasl_plaintext"),
        (f"username = 'u'\npassword = 'p'\ntls_ca_file = '{__file__}'", "sasl_ssl"),
        (f"tls_cert_file = '{__file__}'\ntls_key_file = '{__file__}'", "ssl"),
    ],
)
def test_the_protocol_follows_the_settings(load, toml, protocol):
    assert load(f"[kafka]\n{toml}").kafka.client_config()["security.protocol"] == protocol


def test_a_secret_from_a_file_loses_only_its_line_end(load, tmp_path):
    (tmp_path / "password").write_bytes(b" p ss \r\n")
    file = "kafka.username = 'u'\nkafka.password = 'outranked'"
    assert load(file, LANESTITCH_KAFKA_PASSWORD_FILE=str(tmp_path / "password")).kafka.password == " p ss "


def test_secrets_are_never_shown(load):
    flags = {key: f"s3cret-{key}" for key, one in DECLARED.items() if one.secret}
    flags |= {f"kafka.client.{name}": "s3cret" for name in ("sasl.password", "ssl.key.pem", "sasl.oauthbearer.config")}
    config = load("kafka.username = 'u'\nregistry.username = 'u'", flags)
    assert sorted(config.secrets()) == sorted(flags.values())
    assert "s3cret" not in repr(config) + as_toml(config, {})


@pytest.mark.parametrize(
    "toml",
    [
        "kafka.password = 53717",
        "kafka.pasword = '53717'",
        "kafka.password = 53717x",
        "kafka.servers = 'user:53717@broker:9092'",
        "registry.url = 'https://user:53717@registry'",
        "kafka.client.sasl.jaas.config = 'password=53717'",
    ],
)
def test_a_refusal_does_not_repeat_a_secret(load, toml):
    assert "53717" not in refusal(load, toml)


def test_printed_settings_read_back_the_same(load):
    name = 'a "b"\\\n\x7f # é 😀'
    config = load(
        f"stitching.roster.{toml_value(name)}.-1 = [{toml_value(name)}]\nkafka.client.linger.ms = 5",
        {"stitching.output_rate": "12.5", "stitching.smooth": "off"},
    )
    printed = as_toml(config, {"stitching.smooth": "a\nfile"})
    assert load(printed) == config
    assert tomllib.loads(printed)["stitching"]["roster"] == {name: {"-1": [name]}}
