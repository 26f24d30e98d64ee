"""Files as strangers write them, read by the answers to their questions."""

import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from field_notes import CASES, answered, by_nest, coefficients, constant_rate, rate, run, season
from pytest import approx
from scipy.special import expit

import nestglm as ng
from nestglm.cli import main
from nestglm.keywords import READING

pytestmark = pytest.mark.slow


def fitted(capsys, path, flags="", formula="dsr ~ 1", is_refused=False):
    """The fit. If it `is_refused`, every command that is proposed must work, and the first is the one returned."""
    result = run(capsys, "fit", path, formula, *shlex.split(flags))
    assert isinstance(result, dict) != is_refused, result
    fits = [run(capsys, *proposal) for proposal in result[1]] if is_refused else [result]
    assert all(isinstance(fit, dict) for fit in fits), fits
    return fits[0]


@pytest.mark.parametrize(
    ("case", "flags", "is_refused", "expected"),
    [
        ("mayfield_days", "--layout outcomes", False, 0.967742),
        ("mayfield_days", "--days exposure --fate survived", False, 0.967742),
        ("two_part_id", "--column id=island --column id=nest", False, 0.945742),
        ("two_part_id", "--column id=nest,island", False, 0.945742),
        ("two_part_id", "--id island --id nest", False, 0.945742),
        ("unknown_word", "--unknown 'not found' --unknown 'not checked'", False, 0.907534),
        ("count_pairs", "--column exposure=Interval --column survived=Count2", True, 0.951621),
        ("eggs_and_chicks", "--contents eggs,chicks", True, 0.944088),
        ("bad_rows", "", True, 0.966320),
        ("subset", "--where \"Site != 'trial'\"", False, 0.964676),
        ("subset", "--where \"Site != 'trial'\" --where 'FirstFound > 0'", False, 0.964676),
        ("end_date_only", "", False, 0.967742),
        ("eggs_and_chicks", "--contents eggs,chicks --empty failed", False, 0.944088),
        ("contents_and_outcome", "--contents eggs,young", False, 0.968337),
        ("contents_and_outcome", "", True, 0.968337),
        ("counts_without_age", "", False, 0.969640),
        ("same_day_times", "", True, 0.985427),
        ("alive_at_last_check", "--success at_visit", False, 0.970131),
    ],
)
def test_small_cases(capsys, case, flags, is_refused, expected):
    assert rate(fitted(capsys, CASES / f"{case}.csv", flags, is_refused=is_refused)) == approx(
        expected, abs=1e-6
    )


def test_small_cases_with_covariates(capsys):
    scaled = fitted(capsys, CASES / "scaled_age.csv", "--n Before --survived After", "dsr ~ age", True)
    assert coefficients(scaled) == approx([3.820411, 1.250735], abs=1e-5)
    assert coefficients(fitted(capsys, CASES / "r_dates.csv", "", "dsr ~ day"))[1] == approx(
        -0.128095, abs=1e-5
    )
    years = coefficients(fitted(capsys, CASES / "year_from_dates.csv", "", "dsr ~ 0 + factor(year)"))
    assert expit(years) == approx([0.939750, 0.865809], abs=1e-6)
    frame = pd.read_csv(CASES / "initiation_name.csv")
    aged = ng.fit("dsr ~ age", frame.iloc[:, :5].assign(AgeFound=frame["FirstFound"] - frame.iloc[:, 5]))
    assert coefficients(fitted(capsys, CASES / "initiation_name.csv", "", "dsr ~ age")) == approx(
        list(aged.params)
    )


V = season()
N = by_nest(V)
CHECKED = N["checked"].where(N["failed"], N["alive"])
LIVED, GAPS = (N["alive"] - N["found"]).dt.days, (CHECKED - N["alive"]).dt.days
MAYFIELD = LIVED + GAPS / 2
FATE = np.where(V["nest"].isin(N["nest"][N["failed"]]), "Depredated", "Fledged")
STEPS = (
    V.assign(days=-V.groupby("nest")["age"].diff(-1), then=V["status"].shift(-1))
    .query("then != 'fledged'")
    .dropna()
)
ACTIVE = {"Nest": V["nest"], "Date": V["date"], "Status": 1 * (V["status"] == "active")}
DATES = {"DateFound": N["found"], "LastActive": N["alive"], "LastCheck": CHECKED}


def dates(names, form):
    return dict(zip(names.split(), map(form, DATES.values()), strict=True))


def words(failed, otherwise):
    return np.where(N["failed"], failed, otherwise)


def standardised(values):
    return ((values - values.mean()) / values.std()).round(3)


STRANGERS = {
    "letters for names": dates("i j k", lambda d: d.dt.day_of_year)
    | {"f": N["failed"] * 1, "c": N["clutch"]},
    "Spanish": {"puesta": N["found"] - pd.to_timedelta(N["age"], "D")}
    | dates("hallazgo ultima_activa revision", lambda d: d)
    | {"destino": words("depredado", "exitoso")},
    "letters for fates": DATES | {"Fate": words(np.where(N["clutch"] > 3, "P", "A"), "F")},
    "free text": DATES | {"Outcome": words('Eaten, by "fox" $HOME', "Fledged 3!")},
    "successes": DATES | {"Success": 1 - N["failed"], "Hatched": words("N", "Y")},
    "young fledged": DATES | {"Fledged": N["clutch"] * ~N["failed"]},
    "no fate": {"DateFound": N["found"], "LastActive": N["alive"], "DateFailed": CHECKED.where(N["failed"])},
    "R's dates": dates("FirstFound LastPresent LastChecked", lambda d: (d - pd.Timestamp(0)).dt.days)
    | {"Fate": N["failed"] * 1},
    "an end after a live visit": dates("found last_seen_ok end_date", lambda d: d)
    | {"fate": words("lost", "fledged")},
    "standardised age when found": DATES | {"Fate": N["failed"] * 1, "AgeFound": standardised(N["age"])},
    "inactive": {
        "Nest": V["nest"],
        "Date": V["date"],
        "Status": np.where(V["status"] == "active", "Active", "Inactive"),
        "Fate": FATE,
    },
    "fate on every visit": {"Nest": V["nest"], "Date": V["date"], "Fate": FATE},
    "fate on the last visit": {
        "Nest": V["nest"],
        "Date": V["date"],
        "Fate": V["status"].mask(V["status"] == "active"),
    },
    "counts and a fate": {
        "NestID": V["nest"],
        "CheckDate": V["date"],
        "Eggs": V["eggs"],
        "Nestlings": V["young"],
        "Fate": FATE,
    },
    "stages": {
        "Box": V["nest"],
        "Visit_date": V["date"],
        "Stage": np.select([V["eggs"] > 0, V["young"] > 0, V["status"] == "failed"], list("ENX"), "S"),
    },
    "weeks": {"Nest": V["nest"], "Date": V["date"], "Status": V["status"], "Age": (V["age"] / 7).round(1)},
    "intervals": {
        "nest_code": STEPS["nest"],
        "int_len": STEPS["days"],
        "ok": 1 * (STEPS["then"] == "active"),
    },
    "dated intervals": {
        "nest": STEPS["nest"],
        "interval": STEPS["days"],
        "Fate": 1 * (STEPS["then"] == "failed"),
        "julian": STEPS["date"].dt.day_of_year,
    },
    "intervals between dates": {
        "nest": STEPS["nest"],
        "StartDate": STEPS["date"],
        "EndDate": STEPS["date"] + pd.to_timedelta(STEPS["days"], "D"),
        "Survived": 1 * (STEPS["then"] == "active"),
    },
    "coded outcomes on every visit": {
        "Attempt": V["nest"],
        "Date": V["date"],
        "Eggs": V["eggs"],
        "Young": V["young"],
        "Outcome": np.where(FATE == "Fledged", "s1", "f3"),
    },
    "failed intervals": {
        "nest": STEPS["nest"],
        "Exposure": STEPS["days"],
        "Fail": 1 * (STEPS["then"] == "failed"),
    },
    "successes coded 1, each with a last check": DATES | {"LastCheck": N["checked"], "Fate": 1 - N["failed"]},
    "numbered fates": DATES | {"LastCheck": N["checked"], "Fate": words(np.where(N["clutch"] > 3, 3, 4), 7)},
    "denials": DATES | {"Fate": words(np.where(N["clutch"] > 3, "never hatched", "0 fledged"), "fledged")},
    "partial losses": DATES | {"Fate": words("predation", "partial predation, fledged")},
    "inactive beside yes and no": ACTIVE | {"Fledged": np.where(FATE == "Fledged", "Y", "N")},
    "inactive beside a coded fate": ACTIVE | {"Fate": 1 * (FATE != "Fledged")},
    "fledglings counted at the end": {
        "Nest": V["nest"],
        "Date": V["date"],
        "Eggs": V["eggs"],
        "Nestlings": V["young"],
        "Fledglings": V["clutch"] * (V["status"] == "fledged"),
    },
    "a cowbird's eggs": {
        "Nest": V["nest"],
        "Date": V["date"],
        "CowbirdEggs": 1 * (V["eggs"] > 4),
        "HostEggs": V["eggs"],
        "HostYoung": V["young"],
        "Fate": FATE,
    },
    "numbered visits": {
        "Nest": V["nest"],
        "Visit": V.groupby("nest").cumcount() + 1,
        "When": V["date"].dt.day_of_year,
        "Status": V["status"],
    },
    "ages for dates": {"Nest": V["nest"], "NestAge": V["age"], "Status": V["status"]},
    "intervals from start to stop": {
        "nest": STEPS["nest"],
        "start": STEPS["date"].dt.day_of_year,
        "stop": STEPS["date"].dt.day_of_year + STEPS["days"],
        "died": 1 * (STEPS["then"] == "failed"),
    },
    "standardised date": {
        "nest": STEPS["nest"],
        "expos": STEPS["days"],
        "survive": 1 * (STEPS["then"] == "active"),
        "date": standardised(STEPS["date"].dt.day_of_year),
    },
}


def knows(layout, columns, failed=(), alive=(), succeeded=(), **others):
    roles = {
        "nests": "found last_present last_checked fate",
        "visits": "id date status fate",
        "intervals": "id survived exposure day until",
    }[layout].split()
    named = {role: name != "-" and name for role, name in zip(roles, columns.split(), strict=False)}
    return {"layout": layout, **named, "failed": failed, "alive": alive, "succeeded": succeeded, **others}


THREE, BY_FATE = " ".join(DATES), {"failed": ["Depredated"], "succeeded": ["Fledged"]}
WORDED = {"failed": ["failed"], "alive": ["active"], "succeeded": ["fledged"]}
OWNERS = {
    "letters for names": knows("nests", "i j k f", [1], [0]),
    "Spanish": knows("nests", "hallazgo ultima_activa revision destino", ["depredado"], [], ["exitoso"]),
    "letters for fates": knows("nests", f"{THREE} Fate", ["P", "A"], [], ["F"]),
    "free text": knows("nests", f"{THREE} Outcome", ['Eaten, by "fox" $HOME'], [], ["Fledged 3!"]),
    "successes": knows("nests", f"{THREE} Success", [0], [], [1]),
    "young fledged": knows("nests", f"{THREE} Fledged", [0], [], [3, 4, 5]),
    "no fate": knows("nests", "DateFound LastActive DateFailed -"),
    "R's dates": knows("nests", "FirstFound LastPresent LastChecked Fate", [1], [0], origin="1970-01-01"),
    "an end after a live visit": knows(
        "nests", "found last_seen_ok end_date fate", ["lost"], [], ["fledged"]
    ),
    "standardised age when found": knows("nests", f"{THREE} Fate", [1], [0], age_found=False),
    "inactive": knows("visits", "Nest Date Status Fate", ["Inactive", "Depredated"], ["Active"], ["Fledged"]),
    "fate on every visit": knows("visits", "Nest Date - Fate", **BY_FATE),
    "fate on the last visit": knows("visits", "Nest Date - Fate", ["failed"], [], ["fledged"]),
    "counts and a fate": knows(
        "visits", "NestID CheckDate - Fate", **BY_FATE, contents=["Eggs", "Nestlings"]
    ),
    "stages": knows("visits", "Box Visit_date Stage", ["X"], ["E", "N"], ["S"]),
    "weeks": knows("visits", "Nest Date Status", **WORDED, age=False),
    "intervals": knows("intervals", "nest_code ok int_len", [0], [1]),
    "dated intervals": knows("intervals", "nest Fate interval julian", [1], [0]),
    "intervals between dates": knows("intervals", "nest Survived - StartDate EndDate", [0], [1]),
    "coded outcomes on every visit": knows(
        "visits", "Attempt Date - Outcome", ["f3"], [], ["s1"], contents=["Eggs", "Young"]
    ),
    "failed intervals": knows("intervals", "nest Fail Exposure", [1], [0]),
    "successes coded 1, each with a last check": knows("nests", f"{THREE} Fate", [0], [], [1]),
    "numbered fates": knows("nests", f"{THREE} Fate", [3, 4], [], [7]),
    "denials": knows("nests", f"{THREE} Fate", ["never hatched", "0 fledged"], [], ["fledged"]),
    "partial losses": knows("nests", f"{THREE} Fate", ["predation"], [], ["partial predation, fledged"]),
    "inactive beside yes and no": knows("visits", "Nest Date Status Fledged", [0, "N"], [1], ["Y"]),
    "inactive beside a coded fate": knows("visits", "Nest Date Status Fate", {"Status": [0], "Fate": [1]}),
    "fledglings counted at the end": knows(
        "visits", "Nest Date - Fledglings", [0], [], [3, 4, 5], contents=["Eggs", "Nestlings"]
    ),
    "a cowbird's eggs": knows("visits", "Nest Date - Fate", **BY_FATE, contents=["HostEggs", "HostYoung"]),
    "numbered visits": knows("visits", "Nest When Status", **WORDED),
    "ages for dates": knows("visits", "Nest NestAge Status", **WORDED),
    "intervals from start to stop": knows("intervals", "nest died - start stop", [1], [0]),
    "standardised date": knows("intervals", "nest survive expos -", [0], [1]),
}


@pytest.mark.parametrize("shape", STRANGERS)
def test_a_strangers_file_is_read_rightly_or_asked_about(write, shape):
    path = write(pd.DataFrame(STRANGERS[shape]).to_csv(index=False), "my nests.csv")
    report, asked = answered(path, OWNERS[shape])
    expected = constant_rate(LIVED.sum(), GAPS[N["failed"]])
    assert (
        expit(ng.fit("dsr ~ 1", report.study).params.iloc[0]) == approx(expected, abs=1e-6)
        and len(asked) <= 4
    )


@pytest.mark.parametrize(
    ("columns", "questions"),
    [
        ({"ObsDays": MAYFIELD, "Fail": N["failed"] * 1}, []),
        ({"Mayfield_days": MAYFIELD, "Result": words("depredated", "fledged")}, []),
        ({"ExposureDaysTotal": MAYFIELD, "What happened": words("depredated", "fledged")}, []),
        ({"Mayfield_days": MAYFIELD, "Fate": 1 - N["failed"]}, ["which_codes"]),
        ({"watched": MAYFIELD, "lost": N["failed"] * 1}, ["which_layout", "which_columns"]),
    ],
)
def test_mayfield_days(columns, questions):
    owner = {"layout": "outcomes", "days": "watched", "fate": "lost", "failed": [0], "succeeded": [1]}
    report, asked = answered(pd.DataFrame({"Nest": N["nest"], **columns}), owner)
    assert asked == questions and (report.study.losses, report.study.exposure) == (
        N["failed"].sum(),
        MAYFIELD.sum(),
    )


def test_a_proposal_survives_the_shell(capsys, write):
    frame = pd.DataFrame(STRANGERS["free text"])
    path = write(
        frame.assign(DateFound=frame["DateFound"].mask(frame.index == 0)).to_csv(index=False),
        "Ann's nests.csv",
    )
    flags = ["--where", "Outcome != 'x'", "--period", "20", "--failed", 'Eaten\\, by "fox" $HOME']
    message, [proposal] = run(capsys, "fit", path, "dsr ~ 1", *flags)
    [line] = [line for line in message.splitlines() if line.startswith("  nestglm ")]
    echo = line.replace("nestglm", r"printf '%s\n'", 1)
    heard = subprocess.run([shutil.which("sh"), "-c", echo], capture_output=True, text=True, check=True)
    assert (
        heard.stdout.splitlines() == proposal
        and run(capsys, *proposal)["data"]["losses"] == N["failed"][1:].sum()
    )


@pytest.mark.parametrize(
    "flags", ["--fate Fate --column fate=Site", "--dayfirst --monthfirst", "--end-age 5 --end-age 6"]
)
def test_a_flag_given_twice_is_never_lost(capsys, flags):
    assert "more than once" in run(capsys, "fit", CASES / "subset.csv", "dsr ~ 1", *flags.split())[0]


def test_every_keyword_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["check", "--help"])
    text = capsys.readouterr().out
    for name, row in READING.items():
        assert (name if row.topic == "columns" else row.flag) in text


def test_check_is_short_and_leads_to_a_fit(capsys, write):
    frame = pd.concat([pd.read_csv(CASES / "bad_rows.csv")] * 40).assign(**{f"x{n}": n for n in range(60)})
    path = write(frame.to_csv(index=False))
    assert main(["check", str(path)]) == 2
    short = capsys.readouterr().out.splitlines()
    assert len(short) < 30 and "can't be read" in short[1] and any("--all" in line for line in short)
    [command] = [shlex.split(line)[1:] for line in short if line.startswith("  nestglm ")]
    assert rate(run(capsys, *command)) == approx(0.966320, abs=1e-6)
    assert main(["check", str(path), "--all"]) == 2
    whole = capsys.readouterr().out
    assert "x59" in whole and str(6 + 18 * 39) in whole


@pytest.mark.parametrize(
    ("file", "flags", "formula", "nests", "expected", "deviance"),
    [
        (
            "everglades-nests.csv",
            "--days n_days_incubation --fate incubation_success --failed 0 --bad-rows skip "
            "--where \"year == 2024 & colony == 'little_a' & species == 'greg'\"",
            "dsr ~ 1",
            42,
            np.log(0.976682 / 0.023318),
            None,
        ),
        (
            "lapwing.txt",
            "--found start_expo --ended end_expo --failed 0 --times",
            "dsr ~ 1",
            444,
            4.62457,
            859.507,
        ),
        (
            "plover.sqlite",
            "--failed Unhatched,Other --bad-rows skip",
            "dsr ~ 1",
            722,
            np.log(0.976469 / 0.023531),
            None,
        ),
        (
            "plover.sqlite",
            "--sheet Nests --failed Unhatched,Other --bad-rows skip",
            "dsr ~ day",
            722,
            -0.01913,
            None,
        ),
        (
            "crane.csv",
            "--found Day.Found --last-present Last.Day.Alive --last-checked First.Day.Dead "
            "--where \"Include_YN == 'Y'\"",
            "dsr ~ 1",
            100,
            3.006732,
            629.7914,
        ),
    ],
)
def test_field_files(capsys, real_data, file, flags, formula, nests, expected, deviance):
    record = fitted(capsys, real_data / file, flags, formula)
    assert record["data"]["units"] == nests and coefficients(record)[-1] == approx(expected, abs=5e-5)
    assert deviance is None or record["models"][0]["deviance"] == approx(deviance, abs=1e-3)


def test_the_everglades_checks_against_plain_code(capsys, real_data):
    nests, dates = {}, {}
    for line in (real_data / "everglades-checks.csv").read_text().splitlines()[1:]:
        year, colony, nest, _, date, eggs, chicks = line.split(",")[:7]
        dates.setdefault((year, colony, nest), []).append(np.datetime64(date))
        if nest and (eggs or chicks):
            held = int(eggs or 0) + int(chicks or 0)
            nests.setdefault((year, colony, nest), []).append(
                (np.datetime64(date), not held, int(chicks or 0))
            )
    lived, gaps = 0, []
    for key, visits in nests.items():
        first = last = failed = None
        has_young = was_left = False
        is_bad = np.ptp(dates[key]).astype(int) >= 180  # a mistyped year
        for date, is_empty, chicks in sorted(visits, key=lambda visit: visit[:2]):
            if not is_empty:
                is_bad |= failed is not None or (was_left and not chicks)
                first, last, has_young = first or date, date, has_young or chicks > 0
            elif has_young:
                was_left = True
            elif first and not failed:
                failed = date
        if first and not is_bad and failed != last:
            lived += (last - first).astype(int)
            gaps += [(failed - last).astype(int)] if failed else []
    flags = "--contents eggs,chicks --id colony,nest --empty unknown --bad-rows skip"
    record = fitted(capsys, real_data / "everglades-checks.csv", flags)
    assert record["data"]["losses"] == len(gaps) and rate(record) == approx(
        constant_rate(lived, gaps), abs=1e-7
    )


@pytest.mark.parametrize(
    ("count", "flags"),
    [("chicks", []), ("n_alive_today", ["--count", "n_alive_today"]), ("chicks", ["--family", "binomial"])],
)
def test_counts_that_rise_are_fitted_by_the_second_command(capsys, write, count, flags):
    frame = pd.read_csv(CASES / "missed_brood.csv").rename(columns={"count": count})
    path = write(frame.assign(**{count: frame[count].mask(frame.index == 1, 1)}).to_csv(index=False))
    assert "detection" in fitted(capsys, path, " ".join(flags), is_refused=True)["models"][0]["model"]
    main(["check", str(path), "--count", count])
    assert '"dsr ~ 1; detection ~ 1"' in capsys.readouterr().out
