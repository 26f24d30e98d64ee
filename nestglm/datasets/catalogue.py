"""What each example is, whose it is, and how it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nestglm.datasets.remotes import REMOTES
from nestglm.display import Displayed, Part
from nestglm.errors import DataError, listing, suggestion


@dataclass(frozen=True, repr=False, eq=False)
class Dataset(Displayed):
    """An example data set. `options` are the reader's keywords that `load` uses unless told otherwise."""

    name: str
    filename: str
    layout: str
    description: str
    citation: str = "Simulated for nestglm. These are not observations of real birds."
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        """Whether the data are simulated, and so come with the package."""
        return self.filename not in REMOTES

    @property
    def licence(self) -> str:
        """That of the repository from which the file comes."""
        return "MIT" if self.simulated else REMOTES[self.filename].repository.licence

    @property
    def url(self) -> str | None:
        """The address from which real data are downloaded."""
        return None if self.simulated else REMOTES[self.filename].url

    @property
    def credit(self) -> tuple[str, str]:
        """The source and the licence, as two lines to print."""
        return f"Source: {self.citation}", f"Licence: {self.licence}"

    def parts(self) -> Sequence[Part]:
        return [f"{self.name}: {self.description}", *self.credit]


_FROM_COURSE = "The file is from Carl Schwarz's course notes on nest survival."
_EVERGLADES = "The Everglades wading bird project, doi:10.5281/zenodo.7734553."
_DATASETS = (
    Dataset(
        "goslings",
        "simulated-goslings.csv",
        "broods",
        "83 simulated broods with adoption, drawn with daily survival of 0.92, 0.96 and 0.99 by ten-day block.",
    ),
    Dataset(
        "chicks",
        "simulated-chicks.csv",
        "broods",
        "200 simulated broods in three years, with correlated losses.",
    ),
    Dataset(
        "ducklings",
        "simulated-ducklings.csv",
        "broods",
        "300 simulated families, counted as eggs and then as young, with random and correlated mortality.",
    ),
    Dataset(
        "missed",
        "simulated-missed.csv",
        "broods",
        "250 simulated broods whose counts miss young, drawn with a detection probability of 0.75.",
    ),
    Dataset(
        "killdeer",
        "killdeer.xlsx",
        "nests",
        "18 killdeer nests, with their ages.",
        f"The nest survival example of Program MARK. {_FROM_COURSE}",
        {"sheet": "killdeer-age"},
    ),
    Dataset(
        "mallard",
        "mallard.xlsx",
        "nests",
        "565 mallard nests in North Dakota in 2000, with cover and habitat.",
        "Collected by Scott Stephens. Rotella, J. J., S. J. Dinsmore and T. L. Shaffer. 2004. Modeling "
        "nest-survival data: a comparison of recently developed methods that can be implemented in MARK and "
        f"SAS. Animal Biodiversity and Conservation 27:187-204. {_FROM_COURSE}",
        {"sheet": "mallard"},
    ),
    Dataset(
        "redstart",
        "redstart.xlsx",
        "nests",
        "537 American redstart nests at Hubbard Brook, 1983 to 1995, with each year's predators and weather.",
        "Sherry, T. W., S. Wilson, S. Hunter and R. T. Holmes. 2015. Impacts of nest predators and weather on "
        "reproductive success and population limitation in a long-distance migratory songbird. Journal of "
        f"Avian Biology 46:559-569. Data: doi:10.5061/dryad.73870. {_FROM_COURSE}",
        {"season_start": "27 May"},
    ),
    Dataset(
        "elepaio",
        "elepaio.csv",
        "nests",
        "191 Hawaii elepaio nests in a rat-control experiment, 2015 to 2017.",
        "Banko, P. C., K. A. Jaenecke, R. W. Peck and K. W. Brinck. 2019. Increased nesting success of Hawaii "
        "Elepaio in response to the removal of invasive black rats. Condor 121:duz003. "
        f"Data: doi:10.5066/P93TOM58. {_FROM_COURSE}",
    ),
    Dataset(
        "plover",
        "plover.sqlite",
        "broods",
        "2,991 dated counts of 366 snowy plover broods from hatching on, at Ceuta, 2006 to 2016.",
        "CeutaOPEN 1.5: Eberhart-Phillips and others (2020), doi:10.17605/OSF.IO/3K4FH.",
        {"count": "chicks", "ages": (0, 25)},
    ),
    Dataset(
        "lapwing",
        "lapwing.txt",
        "outcomes",
        "501 red-wattled lapwing nests near Dubai, 2018 to 2020. Only predation is read as failure.",
        "Sládeček, M. and others. 2021. Diel timing of nest predation changes across breeding season in a "
        "subtropical shorebird. Ecology and Evolution 11:13101-13117, doi:10.1002/ece3.8025.",
        {"found": "start_expo", "ended": "end_expo", "failed": [0], "times": True},
    ),
    Dataset(
        "crane",
        "crane.csv",
        "nests",
        "100 whooping crane nests in Wisconsin, 2009 to 2013, with each pair's age and captive ancestry.",
        "Barzen and others (2018), The Condor, doi:10.1650/CONDOR-17-263.1.",
        {
            "found": "Day.Found",
            "last_present": "Last.Day.Alive",
            "last_checked": "First.Day.Dead",
            "where": "Include_YN == 'Y'",
        },
    ),
    Dataset(
        "everglades",
        "everglades-nests.csv",
        "outcomes",
        "9,571 nests of wading birds in Florida, 1993 to 2025, in two stages. Incubation is the one read. "
        "Before 2024 its half days lack their decimal point, so that 17.5 is 175.",
        _EVERGLADES,
        {"days": "n_days_incubation", "fate": "incubation_success", "failed": [0], "bad_rows": "skip"},
    ),
    Dataset(
        "everglades_checks",
        "everglades-checks.csv",
        "visits",
        "43,221 visits to nests of wading birds in Florida, with counts of eggs and chicks.",
        _EVERGLADES,
        {"contents": ["eggs", "chicks"], "id": ["colony", "nest"], "empty": "unknown", "bad_rows": "skip"},
    ),
)


def names() -> list[str]:
    """The names that `load`, `table` and `info` take."""
    return [dataset.name for dataset in _DATASETS]


def info(name: str) -> Dataset:
    """A data set's description, citation and licence. Nothing is downloaded.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    Dataset
    """
    for dataset in _DATASETS:
        if dataset.name == name:
            return dataset
    raise DataError(
        f"There is no data set {name!r}.{suggestion(name, names())} There are {listing(names())}.",
        code="no_such_dataset",
    )
