"""The usual names of columns, and which column takes which role."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

from fastcure.errors import DataError
from fastcure.files.options import listed
from fastcure.files.text import snake_case

AUTO = "auto"

# Names that often mean something else, such as `weight` or `censor`, are left for the user to give.
_LIFE_TABLE = {
    "start": "interval_start start_time tstart",
    "end": "interval_end end_time tstop stop",
    "interval": "interval_number",
    "alive": "alive_at_start number_alive n_alive at_risk number_at_risk n_risk n",
    "deaths": "died dead number_dead number_died n_deaths n_event events d",
    "lost": "lost_to_followup lost_to_follow_up number_lost n_lost withdrawn withdrawals censored n_censor w",
    "expected": "expected_survival_interval expected_interval_survival expected_interval expected_survival p_star",
    "expected_cumulative": "expected_survival_cum expected_survival_cumulative cumulative_expected_survival "
    "cumulative_expected expected_cum cp_e2",
}
_COHORT = {
    "time": "_t survival_time surv_time survtime follow_up followup follow_up_time futime survival_months "
    "years months days time_years time_months time_days surv_mm surv_yy stop tstop",
    "event": "_d status dead died death failure vital_status vital_status_recode_study_cutoff_used",
    "entry": "entry_time",
    "upper": "",
    "background": "background_hazard background_rate bhazard",
    "weights": "",
    "origin": "dx dx_date date_dx dg_date diagnosis_date date_of_diagnosis date_diagnosis diagdate diagnosed",
}
_EXIT = "exit exit_date date_exit ex_date date_of_exit last_contact date_of_last_contact last_contact_date"
_ENTRY_BESIDE = {"_t": ["_t0"], "stop": ["start"], "tstop": ["tstart"], "end": ["start"]}
_USUAL = {role: [role, *names.split()] for role, names in (_LIFE_TABLE | _COHORT).items()}
_USUAL["origin"].remove("origin")  # in a registry, that is ethnic origin
_ROLE_OF = {name: role for role, names in _USUAL.items() for name in names}
_ROLE_OF |= dict.fromkeys(_EXIT.split(), "time")
_UNIT = re.compile(r"\s*[(\[](%|percent|years?|yrs?|months?|days?)[)\]]$")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case and punctuation. Stata's leading underscore stays."""
    name = unicodedata.normalize("NFKC", name).strip()
    return ("_" if name.startswith("_") else "") + snake_case(name)


def _usual_key(name: str) -> str:
    return key(_UNIT.sub("", name.lower()))


def header_score(cells: Iterable[str], named: Iterable[str]) -> int:
    """How many different roles, or columns that the user named, a row holds. One alone may be chance."""
    wanted = {key(name) for name in named}
    found = {key(cell) if key(cell) in wanted else _ROLE_OF.get(_usual_key(cell)) for cell in cells}
    found -= {None, ""}
    return len(found) if len(found) > 1 else 0


def find_column(columns: list[str], name: str, purpose: str) -> str:
    """The column that the user means by `name`: that one, or the only one like it."""
    if name in columns:
        return name
    alike = [column for column in columns if key(column) == key(name)]
    if len(alike) != 1:
        raise DataError(f"there is no column {name!r} for {purpose}. The columns are: {listed(columns, 40)}.")
    return alike[0]


class _Chooser:
    """The roles of one kind of data, as far as they can be filled, and what stands in the way."""

    def __init__(self, columns: list[str], given: Mapping[str, str | None], covariates: set[str]) -> None:
        self.columns = [column for column in columns if key(column) not in covariates]
        self.given = given
        self.roles = {role: find_column(columns, name, f"`{role}`") for role, name in given.items() if name}
        self.lacking: list[str] = []
        self.unclear: list[str] = []

    def candidates(self, names: list[str]) -> list[str]:
        free = [column for column in self.columns if column not in self.roles.values()]
        return [column for column in free if _usual_key(column) in names]

    def fill(self, role: str, names: list[str] | None = None) -> bool:
        """Give the role to the column with a usual name. Its default name beats the others."""
        if role not in self.given and role not in self.roles:
            found = self.candidates(names or _USUAL[role])
            found = [c for c in found if c == role] or [c for c in found if _usual_key(c) == role] or found
            if len(found) > 1:
                self.unclear.append(f"`{role}` could be any of the columns {listed(found)}. Name one.")
            if found:
                self.roles[role] = found[0]
        return role in self.roles

    def require(self, *roles: str) -> None:
        self.lacking += [role for role in roles if not self.fill(role)]


def _life_table(chooser: _Chooser) -> None:
    if "interval" not in chooser.roles:
        limits = [chooser.fill("start"), chooser.fill("end")]
        if not all(limits) and not chooser.fill("interval"):
            chooser.require("start", "end")
    if "interval" in chooser.roles:
        for role in ("start", "end"):
            if chooser.given.get(role):
                raise DataError(f"give either `start` and `end`, or `interval`, not `{role}` and `interval`.")
            chooser.roles.pop(role, None)
    chooser.require("alive", "deaths")
    chooser.fill("lost")
    if "expected_cumulative" in chooser.roles:
        if "expected" in chooser.roles:
            raise DataError("give either `expected` or `expected_cumulative`, not both.")
    elif not chooser.fill("expected") and "expected" not in chooser.given:
        chooser.fill("expected_cumulative")


def _cohort(chooser: _Chooser) -> None:
    exits = _EXIT.split()
    if chooser.candidates(["_t"]) and not chooser.candidates(["time"]):
        chooser.fill("time", ["_t"])
    if "origin" in chooser.roles:
        chooser.fill("time", exits)
    if not chooser.fill("time") and chooser.candidates(exits) and chooser.fill("origin"):
        chooser.fill("time", exits)
    time = key(chooser.roles.get("time", ""))
    if time == "_t":
        chooser.fill("event", ["_d"])
    chooser.require("time", "event")
    if time in _ENTRY_BESIDE:
        chooser.fill("entry", _ENTRY_BESIDE[time])
    for role in ("entry", "upper", "background", "weights"):
        chooser.fill(role)


def usual_origin(columns: list[str]) -> list[str]:
    """The columns whose names suggest the date of diagnosis."""
    return [column for column in columns if key(column) in _USUAL["origin"]]


def choose_roles(columns: list[str], given: Mapping[str, str | None], using: Iterable[str]) -> dict[str, str]:
    """Each role's column. `given` holds the roles that the user named, or turned off with None.

    A column in `using` is a covariate or stratum, so only a role's default name recognises it.
    """
    covariates = {key(name) for name in using} - set(_USUAL)
    kinds = {"a life table": (_LIFE_TABLE, _life_table), "one row a person": (_COHORT, _cohort)}
    named = {kind: [role for role in roles if given.get(role)] for kind, (roles, _) in kinds.items()}
    if all(named.values()):
        first, second = (f"`{roles[0]}` is for {kind}" for kind, roles in named.items())
        raise DataError(f"{first}, but {second}. Give one or the other.")
    tried = {}
    for kind, (roles, choose) in kinds.items():
        if named[kind] or not any(named.values()):
            tried[kind] = _Chooser(columns, {role: given[role] for role in roles if role in given}, covariates)
            choose(tried[kind])
    complete = [chooser for chooser in tried.values() if not chooser.lacking]
    if len(complete) > 1:
        raise DataError("the columns suit both a life table and one row a person. Name `alive` or `time`.")
    if not complete:
        likely = {kind: chooser for kind, chooser in tried.items() if len(chooser.roles) > 1} or tried
        needs = "; or ".join(
            f"{' and '.join(f'`{role}`' for role in chooser.lacking)}, for {kind}" for kind, chooser in likely.items()
        )
        raise DataError(f"name the column for {needs}. The columns are: {listed(columns, 40)}.")
    if complete[0].unclear:
        raise DataError(" ".join(complete[0].unclear))
    roles = complete[0].roles
    for role, column in roles.items():
        if list(roles.values()).count(column) > 1:
            raise DataError(f"column {column!r} is given two roles. Give `{role}` a column of its own.")
    return {role: roles[role] for role in _USUAL if role in roles}
