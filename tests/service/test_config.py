import json
import os
import shutil
from pathlib import Path

import pytest

import file_support
from streamamp_connectors._cli.config import apply_config
from streamamp_connectors._cli.main import build_parser
from watch_support import T0, counts, run, tally

TABLE = "user,shop,t\n" + "".join(f"u{n % 5},s{n % 2},{T0 + n}\n" for n in range(150))
CONFIG = """
source = "events.csv"
field = "user"
by = ["shop"]
window = "1m"
time-field = "t"
state = "state.db"
until-end = true
json = true
"""


@pytest.fixture
def config(tmp_path):
    (folder := tmp_path / "service").mkdir()
    (folder / "events.csv").write_text(TABLE)

    def write(text=CONFIG, encoding="utf-8"):
        (folder / "watch.toml").write_text(text, encoding)
        return str(folder / "watch.toml")

    return write


def watch(*words):
    result = file_support.run("watch", *words)
    assert result.code == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


def parsed(*words):
    args = build_parser("watch").parse_args(["watch", *words])
    apply_config(args.parser, words, args)
    return args


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_does_what_the_flags_do_with_paths_from_its_own_folder(config, encoding):
    path = config(CONFIG.replace("\n", "\r\n"), encoding)
    source = str(Path(path).with_name("events.csv"))
    flags = "--field user --by shop --window 1m --time-field t --until-end --json"
    assert watch("--config", path) == watch(source, *flags.split())
    assert Path(path).with_name("state.db").exists()


def test_a_flag_overrides_the_file_and_replaces_its_list(config):
    args = parsed("other.csv", "--config", config(), "--by", "user", "--window", "5m")
    assert (args.source, args.by, args.window, args.field) == (
        "other.csv",
        ["user"],
        "5m",
        ["user"],
    )


def test_every_kind_of_value(config, monkeypatch):
    monkeypatch.setenv("HOOK", "http://127.0.0.1:1/secret")
    text = """
    window = 1000
    confidence = 0.9
    ordered = false
    change-alerts = false
    no-header = true
    from = 2026-03-01T12:00:00Z
    partitions = [0, "4-5"]
    webhook = "${HOOK}"
    kafka-option = { sasl.password = "${PASSWORD}", enable.idempotence = true }
    reference = { user.id = "users.csv" }
    """
    args = parsed("--config", path := config(text))
    assert (args.window, args.confidence, args.partitions) == ("1000", 0.9, [0, 4, 5])
    assert (args.ordered, args.change_alerts, args.header) == (False, False, False)
    assert (args.start, args.webhook) == ("2026-03-01T12:00:00+00:00", "http://127.0.0.1:1/secret")
    assert args.kafka_option == ["sasl.password=${PASSWORD}", "enable.idempotence=true"]
    assert args.reference == {"user.id": Path(path).with_name("users.csv")}


def test_every_flag_is_a_key_and_every_path_starts_from_the_file(config):
    folder = Path(config()).parent
    actions = build_parser("watch").parse_args(["watch"]).parser._actions
    flags = {flag[2:]: each for each in actions for flag in each.option_strings if flag != "-h"}
    for key in flags.keys() - {"help", "config", "check"}:
        action = flags[key]
        text = {"confidence": "0.5", "derive": "a=b"}.get(key, (action.choices or ["2"])[-1])
        value, typed = ("true", []) if action.nargs == 0 else (f'"{text}"', [text])
        typed = [str(folder / text)] if action.metavar == "FILE" else typed
        wanted = build_parser("watch").parse_args(["watch", f"--{key}", *typed])
        found = parsed("--config", config(f"{key} = {value}"))
        assert getattr(found, action.dest) == getattr(wanted, action.dest), key
    options = 'kafka-option = { ssl_cafile = "ca.pem", ssl.key.location = "${KEY}" }'
    assert parsed("--config", config(options)).kafka_option == [
        f"ssl_cafile={folder / 'ca.pem'}",
        "ssl.key.location=${KEY}",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('time_field = "t"', "there is no setting 'time_field': did you mean 'time-field'?"),
        ("window = 5m", "line 1"),
        ('window = ["1m"]', "in 'window', there can be only one value"),
        ('strict = "yes"', "in 'strict', the value must be true or false"),
        ('method = "guess"', "must be one of auto, fstar"),
        ('max-groups = "many"', "must be a whole number"),
        ("confidence = 95", "in 'confidence', '95' is not between 0 and 1"),
        ('webhook = "${NOT_SET_ANYWHERE}"', "needs the environment variable NOT_SET_ANYWHERE"),
    ],
)
def test_a_bad_file_names_the_cause(config, line, message):
    assert message in file_support.refusal("watch", "--config", config(line))


def test_check_changes_nothing(config):
    path = config()
    state = Path(path).with_name("state.db")
    assert "are valid" in file_support.run("watch", "--config", path, "--check").out
    assert not state.exists()
    watch("--config", path)
    before = state.read_bytes()
    for words, message in (
        (["--window", "2m"], "--window was 1m and is now 2m"),
        (["--alert", "entropi<3"], "is not a property"),
        (["--serve", "http"], "--serve takes PORT"),
        (["--state", "absent/state.db"], "there is no directory"),
        (["absent.csv"], "No such file"),
    ):
        assert message in file_support.refusal("watch", "--config", path, "--check", *words)
    assert state.read_bytes() == before


@pytest.fixture
def check(tmp_path):
    def outcome(name, text, *words):
        (tmp_path / name).write_text(text)
        return file_support.run("watch", tmp_path / name, "--check", *words)

    return outcome


@pytest.mark.parametrize("until_end", [[], ["--until-end"]])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--field", "usr"], "no field 'usr' (did you mean 'user'?)"),
        (["--field", "user", "--field", "shp", "--each-field"], "no field 'shp'"),
        (["--field", "user", "--by", "shp"], "no field 'shp'"),
        (["--field", "user", "--where", "shp = 's1'"], "no field 'shp'"),
        (["--field", "user", "--count-field", "n"], "no field 'n'"),
        (["--field", "user", "--window", "1m", "--time-field", "shop"], "first records"),
    ],
)
def test_check_tries_the_fields_on_a_file(check, words, message, until_end):
    done = check("events.csv", TABLE, *words, *until_end)
    assert (done.code, done.out) == (1, "")
    assert message in done.err.splitlines()[-1]


@pytest.mark.parametrize("records", [3, 1_000_000])
def test_check_warns_of_a_field_that_later_records_may_have(check, records):
    done = check("events.jsonl", '{"user": "ann"}\n' * records, "--field", "usr")
    assert done.code == 0
    assert "there is no field 'usr' (did you mean 'user'?)" in done.err


def test_check_passes_a_file_with_some_bad_records(check):
    timed = ["--window", "1m", "--time-field", "t"]
    done = check("events.csv", TABLE + "u1,s1,soon\n", "--field", "user", *timed)
    assert done.code == 0
    assert done.out.endswith("are valid.\n")


def test_check_says_when_it_had_no_record_to_try(check, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    unread = [file_support.run("watch", at, "--check") for at in ("-", pipe, "kafka://nowhere:1/t")]
    for done in (check("new.log", "", "--field", "user"), *unread):
        assert done.code == 0
        assert "No record was read, so the fields' names are unchecked" in done.out


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_state_resumes_in_a_new_folder_beside_its_source(config, tmp_path, carry):
    watch("--config", path := config())
    carry(Path(path).parent, moved := tmp_path / "elsewhere")
    with (moved / "events.csv").open("a") as file:
        file.write(f"u9,s0,{T0 + 151}\n")
    assert watch("--config", str(moved / "watch.toml"))[-1]["events"] == 31


@pytest.mark.parametrize("window", [{}, {"window": "1m", "time_field": "time"}, {"window": 60}])
def test_fields_come_go_and_move_and_the_others_keep_their_counts(tmp_path, window):
    rows = [{"a": n % 3, "b": n % 7, "c": n % 11, "g": n % 2, "time": T0 + n} for n in range(400)]
    settings = {"each_field": True, "by": "g", **window}
    state, reports = tmp_path / "state.db", []
    for length, fields in ((100, "a"), (200, "ba"), (270, "cab"), (400, "ca")):
        reports += run(rows[:length], state=state, field=list(fields), **settings)
    unbroken = counts(run(rows, field=list("abc"), **settings))
    whole = counts(
        r for r in reports if not r.get("partial") and (r["closed"] or r["field"] == "a")
    )
    assert whole.items() <= unbroken.items()
    assert {key for key in unbroken if key[2] == "a"} <= whole.keys()
    answer = file_support.run("query", str(state), "--field", "c", "--json").json
    assert (answer["events"], answer["distinct_seen"]) == tally([r["c"] for r in rows[200:]])[::2]
    assert "not-counted" in [warning["code"] for warning in answer["warnings"]]


def test_an_incident_opens_and_ends_once_while_the_fields_change(tmp_path):
    rows = [
        {"a": n % 9, "b": n % 7, "user": 0 if 120 <= n < 480 else n, "g": "x", "time": T0 + n}
        for n in range(600)
    ]
    settings = {"each_field": True, "by": "g", "window": "1m", "time_field": "time"}
    settings |= {"state": tmp_path / "state.db", "alerts": "entropy<1", "change_alerts": False}
    steps = (200, "user a"), (270, "b a user"), (330, "a user"), (400, "user b"), (600, "b user")
    reports = [r for n, names in steps for r in run(rows[:n], field=names.split(), **settings)]
    for group in (None, "x"):
        own = [r for r in reports if r["closed"] and (r["field"], r["group"]) == ("user", group)]
        incidents = [incident for report in own for incident in report["incidents"]]
        assert [each["state"] for each in incidents] == ["opened", *["ongoing"] * 5, "ended"]
        assert len({each["id"] for each in incidents}) == 1


def test_the_documented_commands_run(tmp_path, monkeypatch):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    page = (root / "docs" / "service.md").read_text(encoding="utf-8")
    for line in page.split("```sh\n")[1].split("```")[0].splitlines():
        result = file_support.run(*line.split()[1:])
        assert result.code == 0, result.err
    assert "dest in JFK: 1000 to 2000" in result.out
