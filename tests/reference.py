"""Published and independently computed values, for the tests and for the validation page.

MARK: Program MARK's output, published beside the data. R: run in R 4.2. Direct: a separate, plain
implementation of the likelihood in scipy.
"""

from typing import NamedTuple

import nestglm as ng


class Row(NamedTuple):
    data: str
    formula: str
    source: str
    deviance: float
    aicc: float | None = None
    estimates: tuple = ()
    errors: tuple = ()
    options: dict = {}  # noqa: RUF012


BB, LOGLOG = {"family": "betabinomial"}, {"link": "loglog"}
DUCKLINGS = "clutch.alpha ~ 1; clutch.rho ~ 1; alpha_r ~ pond; rho ~ age"
CLUTCHES = "Everglades with clutches"
QUADRATIC = "dsr ~ time + I((time - 20)**2)"
PLOVER_FULL = "dsr ~ age_block + I(year - 2010) + brood_size"

# fmt: off
ROWS = [
    Row("killdeer", "dsr ~ 1", "MARK", 42.51028, 44.52951, (3.557002,), (.4141776,)),
    Row("killdeer", "dsr ~ time", "MARK", 40.97847, 45.03644, (4.937298, -.0622855), (1.340286, .0526986)),
    Row("killdeer", QUADRATIC, "MARK", 38.08174, 44.19824, (5.364115, -.0474837, -.0073305)),
    Row("killdeer", "dsr ~ I(day > 21)", "MARK", 41.92815, 45.98612, (3.941302, -.651438)),
    Row("killdeer with ages", "dsr ~ age", "MARK", 42.38081, 46.43878, (3.795291, -.0188125), (.7988475, .0516282)),
    Row("mallard", "dsr ~ 1", "MARK", 1567.116, 1569.117, (3.005653,), (.0576808,)),
    Row("mallard", "dsr ~ Robel", "MARK", 1566.773, 1570.775, (2.908838, .0272703), (.1744305, .0466152)),
    Row("mallard workbook", "dsr ~ Habitat", "MARK", 1563.951, 1571.957,
        (2.862931, .222679, .211114, .092914), (.0992682, .1273492, .2356356, .2454492)),
    Row("mallard", "dsr ~ time", "Direct", 1566.82448, None, (2.944228, .0017245)),
    Row("mallard", "dsr ~ age", "Direct", 1560.06396, None, (2.637439, .0196691), (.1467795, .0074288)),
    Row("mallard", "dsr ~ age + PpnGrass", "Direct", 1557.00564, None, (2.425537, .0187746, .368937)),
    Row("mallard .inp", "dsr ~ age + PpnGrass", "Direct", 1557.00564, None, (2.425537, .0187746, .368937)),
    Row("mallard", "alpha ~ PpnGrass; beta ~ 1", "Direct", 1554.91148, None,
        (-1.463032, -.362905, -.401634), (.486984, .204791, .165198)),
    Row("elepaio", "dsr ~ tmt", "MARK", 745.9670, 749.9704),
    Row("elepaio", "dsr ~ age + tmt", "MARK", 742.3292, 748.3360,
        (3.604389, -.018875, .617237), (.2028636, .0098792, .2405811)),
    Row("redstart, ten years", "dsr ~ DBH", "MARK", 1215.063, 1219.065),
    Row("redstart, ten years", "dsr ~ DBH + factor(Year)", "MARK", 1172.055, 1194.108),
    Row("redstart, ten years", "dsr ~ DBH + factor(Year) + BaffleStatus", "MARK", 1153.563, 1177.625),
    Row("redstart, unbaffled", "dsr ~ DBH + Predators + MayTemp + JuneRain + age", "MARK", 1410.611, 1422.626,
        (.346269, .021418, -.105096, .26047, .003776, -.024166)),
    Row("redstart", "dsr ~ DBH + (1|Year)", "R, glmer", 1604.35765, None,
        (3.195911, .016355, .437415), (.157139, .005231), LOGLOG),
    Row("sparrow", "dsr ~ 1", "Direct", 18.12325, None, (3.44312,), (.586957,)),
    Row("goslings", "dsr ~ age_block", "Direct", 734.11008, None, (-.047542, .025792, .02449, .956467),
        (.007253, .00954, .007852, .110475), {"link": "log", "family": "normal"}),
    Row("chicks", "dsr ~ factor(year) + brood_size", "R, glm", 1424.65688, None,
        (4.236401, -.541694, -.569923, -.101064), (), LOGLOG),
    Row("chicks", "dsr ~ factor(year) + brood_size", "R, glmmTMB", 1162.39284, None,
        (4.225505, -.438248, -.477459, -.116174, -.513217), (.217866, .169786, .172664, .036446, .136201), LOGLOG | BB),
    Row("chicks", "dsr ~ age_block + factor(year) + brood_size", "Direct", 1101.40961, None,
        (2.989281, .942834, 1.613226, -.409811, -.408582, -.00713, -.727922), (), BB),
    Row("chicks", "alpha ~ factor(year); beta ~ 1", "Direct", 1116.89788, None,
        (-1.802405, .389465, .383367, -.728292, -.680148), (), BB),
    Row("plover, backfilled", "dsr ~ 1", "Direct", 1638.83770, None, (3.361187,), (.059588,)),
    Row("plover, backfilled", "dsr ~ 1", "Direct", 1596.63980, None, (3.36577, -1.702544), (.065244, .246692), BB),
    Row("plover, backfilled", PLOVER_FULL, "Direct", 1544.50413, None,
        (2.979344, 1.263577, 1.414265, .088974, .043257), (None, None, None, .02636, .073852)),
    Row("plover, backfilled", PLOVER_FULL, "Direct", 1515.24395, None,
        (3.042686, 1.229099, 1.510888, .081859, .011698, -1.846777), (None, None, None, .027892, .079627), BB),
    Row("plover, backfilled", "dsr ~ age_block + year + brood_size", "Direct", 1515.24395, None,
        (None, 1.229099, 1.510888, .081859, .011698, -1.846777), (None, None, None, .027892, .079627), BB),
    Row("plover, backfilled", "alpha ~ 1; beta ~ 1", "Direct", 1554.75579, None,
        (-2.449632, -.393852, -1.701387), (.141816, .066017, .252464), BB),
    Row("plover, gains kept", "dsr ~ 1", "Direct", 3190.65041, None, (3.264713, 1.071181), (.095071, .087188),
        {"family": "normal"}),
    Row("ducklings", DUCKLINGS, "Direct", 5426.48735, None,
        (-4.949443, .016319, -5.024365, -.424787, -3.021802, -.393998, -.464418, -.029905),
        (.153302, .196372, .066519, .052333, .120511, .110368, .094141, .006815), {"link": {"rho": "log"}}),
    Row("lapwing", "dsr ~ 1", "Direct", 859.507, None, (4.62457,), (.11527,)),
    Row("crane", "dsr ~ 1", "Direct", 629.7914, None, (3.006732,), (.113845,)),
    Row("crane", "dsr ~ CGenAny + (1|Pair) + (1|Year)", "R, glmmTMB", 624.5208, None,
        (4.548714, -.709481, 0, 0), (.635226, .286234), LOGLOG),
    Row("Everglades", "dsr ~ (1|year) + (1|colony) + (1|species)", "R, glmmTMB", 9954.777, None,
        (5.11286, .82276, .46613, 1.11947), (.421397,)),
    Row("Everglades", "dsr ~ (1|colony/year)", "R, glmmTMB", 10111.415, None, (4.49618, 0, 1.02461), (.129652,)),
    Row("missed", "dsr ~ 1; detection ~ 1", "Direct", 4121.4453, None, (3.13779, 1.08544), (.04273, .05466)),
    Row("missed", "dsr ~ age; detection ~ 1; rho ~ 1", "Direct", 4010.9401, None,
        (2.62203, .05614, 1.13418, -1.56345), (.08613, .00854, .05566, .21421)),
    Row("plover, gains kept", "dsr ~ age; detection ~ 1", "Direct", 2416.9823, None,
        (2.76509, .09699, 3.05204), (.09983, .01357, .09272)),
    Row("plover, gains kept", "dsr ~ age; detection ~ 1; rho ~ 1", "Direct", 2399.0237, None,
        (2.74782, .09466, 3.09254, -1.90662), (None, None, None, .33068)),
    Row("elepaio with causes", "risk ~ 1", "Direct", 838.6798, None, (-4.56967, -3.83207), (.19972, .12718)),
    Row("elepaio with causes", "risk ~ tmt", "Direct", 822.1690, None,
        (-4.73312, .46835, -3.56040, -1.51530), (None, .38824, None, .48632)),
    Row("elepaio with causes", "risk ~ age", "Direct", 823.4229, None,
        (-5.86661, .07823, -3.63796, -.02184), (None, .01889, None, .01721)),
    Row("mallard", "meanlog ~ PpnGrass; sdlog ~ 1", "Direct", 1558.4557, None,
        (2.07754, .47830, .21594), (.35341, .36371, .10671)),
    Row("landscape", "dsr ~ cover + (1 + cover|site)", "R", 2262.73731, None,
        (3.426897, .362470, .363635, .349483, .4803), (.085286, .080833), LOGLOG),
    Row("landscape", "dsr ~ cover + (1 + cover||site)", "R", 2265.69556, None,
        (3.420281, .345887, .348677, .340786), (.082950, .078938), LOGLOG),
    Row("landscape", "dsr ~ cover + (0 + cover|site)", "R", 2280.62926, None,
        (3.424162, .338333, .365296), (.052006, .081760), LOGLOG),
    Row("redstart", "dsr ~ DBH + (1 + DBH|Year)", "R", 1602.80095, None,
        (3.237464, .014109, .536724, .009702, -.8050), (.183794, .006135), LOGLOG),
    Row(CLUTCHES, "dsr ~ I(clutch - 3) + (1 + I(clutch - 3)|year)", "R", 6158.50431, None,
        (5.158524, .869023, 1.064589, .380380, .9577), (.320733, .142282)),
    Row(CLUTCHES, "dsr ~ I(clutch - 3) + (1 + clutch|year)", "R", 6158.50431, None,
        (5.158524, .869023, .329617, .380379, -.3689), (.320733, .142282)),
    Row(CLUTCHES, "dsr ~ I(clutch - 3) + (1 + I(clutch - 3)||year)", "R", 6162.83810, None,
        (5.125496, .729576, .944687, .244321), (.284533, .099946)),
    Row(CLUTCHES, "dsr ~ I(clutch - 3) + (0 + I(clutch - 3)|year)", "R", 6272.49262, None,
        (4.820426, .716053, .173481), (.053299, .078070)),
    Row(CLUTCHES, "dsr ~ I(clutch - 3) + (1 + I(clutch - 3)|year) + (1|colony)", "R", 6104.31179, None,
        (5.267057, .763989, 1.060919, .247100, .575733, .8242), (.345953, .118391)),
    Row("landscape", "dsr ~ s(cover)", "Direct", 2297.8210, None, (3.480541, .269561, .220819), (), LOGLOG),
    Row("landscape", "dsr ~ s(cover, k=5)", "Direct", 2298.2413, None, (None, None, .218180), (), LOGLOG),
    Row("landscape", "dsr ~ habitat + s(cover, by=habitat)", "Direct", 2284.9834, None,
        (None, None, None, None, .334760, .308554), (), LOGLOG),
    Row("landscape", "dsr ~ s(east, north)", "Direct", 2328.7660, None, (None, None, None, .429233), (), LOGLOG),
    Row("landscape", "dsr ~ s(cover) + (1|site)", "Direct", 2281.1926, None,
        (None, None, .347057, .218435), (), LOGLOG),
    Row("landscape", "dsr ~ s(age)", "Direct", 2338.3723, None, (None, None, .212244)),
    Row("nests of plovers", "dsr ~ s(easting, northing)", "Direct", 2684.3417, None,
        (None, None, None, .385009), (), LOGLOG),
    Row("mallard", "dsr ~ s(PpnGrass)", "Direct", 1563.3649, None, (None, None, 0), (), LOGLOG),
    Row("mallard", "dsr ~ s(age)", "Direct", 1560.0378, None, (None, None, .035334)),
    Row("mallard", "dsr ~ s(day)", "Direct", 1566.8245, None, (None, None, 0)),
    Row("elepaio", "dsr ~ s(age)", "Direct", 748.9515, None, (None, None, .130265)),
    Row("plover, gains kept", "dsr ~ age; detection ~ (1|brood)", "Direct", 2367.5814, None,
        (2.844967, .089444, 3.792444, 1.572197), (.107795, .013812, .240397)),
    Row("missed", "dsr ~ age; detection ~ (1|brood)", "Direct", 4055.4935, None,
        (2.607461, .056369, 1.170982, 0), (.072011, .007498, .053532)),
    Row("elepaio with causes", "risk.predation ~ (1|site); risk ~ 1", "Direct", 835.0266, None,
        (-4.576582, -3.794513, .405372), (.199170, .240477)),
    Row("elepaio with causes", "risk.predation ~ (1|site:year); risk ~ 1", "Direct", 832.9999, None,
        (-4.563284, -3.834181, .516013), (.198739, .203007)),
    Row("elepaio with causes", "risk ~ (1|site)", "Direct", 834.8331, None, (-4.634300, -3.789689, .239438, .417307)),
    Row("mallard", "dsr ~ 1", "Direct", 1567.1159, None, (1.116443,), (.017996,), {"link": "cloglog"}),
    Row("mallard", "dsr ~ age + PpnGrass", "Direct", 1557.01147, None,
        (.933196, .0057775, .118873), (.060877, .0022942, .066416), {"link": "cloglog"}),
]
# fmt: on

# Smith and others (2005). Table 1 is K, deviance and the difference in AICc, with n = 8697.
SMITH_TABLE_1 = [
    (14, 1522.67, 0), (13, 1539.09, 14.40), (14, 1538.93, 16.26), (10, 1551.72, 21.02), (10, 1554.80, 24.10),
    (9, 1559.62, 26.91), (10, 1563.34, 32.64), (11, 1562.99, 34.29), (7, 1573.57, 36.86), (6, 1581.02, 42.30),
]  # fmt: skip
SMITH_FIGURE_1 = {10: 0.534987, 20: 0.209131}
SMITH_FIGURE_2B = [
    0.016317, 0.036945, 0.05888, 0.080333, 0.099888, 0.116233, 0.127995, 0.13356, 0.130777, 0.116246, 0.082826,
]  # fmt: skip

ELEPAIO_CAUSES = {"predation": ["predation"], "other": ["deadeggs", "deadnestling", "blownout from storm"]}
CRANE = {
    "found": "Day.Found", "last_present": "Last.Day.Alive", "last_checked": "First.Day.Dead",
    "where": "Include_YN == 'Y'",
}  # fmt: skip
EVERGLADES = {
    "days": "n_days_incubation", "fate": "incubation_success", "failed": [0], "bad_rows": "skip",
    "where": "n_days_incubation %in% 1:40",
}  # fmt: skip
PLOVER_NESTS = {
    "sheet": "Nests", "found": "found_date", "ended": "end_date", "bad_rows": "skip", "where": "!is.na(easting)",
    "failed": ["Predated", "Flooded", "Abandoned", "Unhatched", "Other"],
}  # fmt: skip
SIMULATED = ("goslings", "chicks", "ducklings")


def load(name, folder=None):
    if name == "missed":
        return ng.read(folder / "simulated-missed.csv", gains="keep")
    if name in SIMULATED:
        return ng.datasets.load(name, age_blocks=[10, 20])
    if name.startswith("plover"):
        gains = "backfill" if "backfilled" in name else "keep"
        path = folder / "plover-broods.csv"
        return ng.read_broods(path, count="chicks", ages=(0, 25), gains=gains, age_blocks=[10, 20])
    if name.startswith("redstart"):
        return _redstarts(name, folder / "redstart.xlsx")
    file, options = {
        "killdeer": ("killdeer.inp", {}),
        "killdeer with ages": ("killdeer.xlsx", {"sheet": "killdeer-age"}),
        "mallard": ("mallard.txt", {}),
        "mallard workbook": ("mallard.xlsx", {}),
        "mallard .inp": (
            "mallard.inp",
            {"covariates": ["Robel", "PpnGrass", "Native", "Planted", "Wetland", "AgeDay1"]},
        ),
        "elepaio": ("elepaio.csv", {}),
        "elepaio with causes": ("elepaio.csv", {"cause": "cause", "causes": ELEPAIO_CAUSES}),
        "lapwing": (
            "lapwing.txt",
            {"found": "start_expo", "ended": "end_expo", "failed": [0], "times": True},
        ),
        "crane": ("crane.csv", CRANE),
        "Everglades": ("everglades-nests.csv", EVERGLADES),
        CLUTCHES: (
            "everglades-nests.csv",
            EVERGLADES | {"where": EVERGLADES["where"] + " & clutch %in% 1:6"},
        ),
        "landscape": ("simulated-landscape.csv", {}),
        "nests of plovers": ("plover.sqlite", PLOVER_NESTS),
        "sparrow": ("sparrow-intervals.csv", {"exposure": "t", "survived": "fate"}),
    }[name]
    return ng.read(folder / file, **options)


def smith_figure_1():
    """The figure's model. Every parameter is given, so the data don't matter."""
    fixed = {"alpha_r": 0.001, "beta_r": 2.5, "alpha_c": 0.1, "beta_c": 0.9, "rho": 0.2}
    return ng.fit(
        "share ~ 0 + offset(log(0.7) - 0.05 * age)", load("chicks"), link={"share": "log"}, fixed=fixed
    )


def _redstarts(name, path):
    if "unbaffled" in name:
        annual = ng.read_table(path, sheet="AnnualCovariates")
        return ng.read(path, sheet="NestData", where="BaffleStatus == 'N'", join=annual)
    return ng.read(
        path, sheet="NestData", where="!(Year %in% c(1983, 1984, 1990))" if "ten" in name else None
    )
