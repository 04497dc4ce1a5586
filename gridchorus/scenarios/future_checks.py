"""Which series a set of futures is about, and whether the sets fit the rest of the scenario."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import prod

from gridchorus.scenarios.clustering import MAX_FOUND
from gridchorus.scenarios.errors import KeyPath, Problem, dotted, suggest
from gridchorus.scenarios.forecast_settings import Subject, forecast_subjects
from gridchorus.scenarios.futures import KINDS
from gridchorus.scenarios.sampling import Profile
from gridchorus.scenarios.schema import Scenario

MAX_COMBINATIONS = 500


def label(path: KeyPath) -> str:
    """A series' name among a future's `series`."""
    return dotted((path[1], *path[3:]) if path[0] == "microgrids" else path)


def given_path(name: str, future: str, path: KeyPath) -> KeyPath:
    return ("futures", name, "given", future, "series", label(path))


def _candidates(scenario: Scenario) -> list[Subject]:
    return [each for each in forecast_subjects(scenario).values() if each.kind in KINDS]


def covered(scenario: Scenario, name: str) -> list[Subject]:
    spec = scenario.futures[name]
    kinds = (spec.covers or [name]) if spec.has_factors or not spec.given else []
    named = {key for future in (spec.given or {}).values() for key in future.series}
    subjects = [each for each in _candidates(scenario) if each.kind in kinds or label(each.path) in named]
    return [each for each in subjects if not spec.samples or each.settings.type == "noisy"]


def check_futures(scenario: Scenario, profiles: Mapping[KeyPath, Profile]) -> Iterator[Problem]:
    if not scenario.futures:
        return
    if not scenario.plans_futures:
        yield Problem(("futures",), f"has no effect with controller.type {scenario.controller.type}.", fatal=False)
    owners: dict[KeyPath, str] = {}
    sizes = []
    for name, spec in scenario.futures.items():
        subjects = covered(scenario, name)
        yield from _check_given(scenario, name, profiles) if spec.given else ()
        yield from _check_kinds(scenario, name, subjects) if spec.has_factors or not spec.given else ()
        if spec.given and not spec.has_factors and not any(each.series for each in spec.given.values()):
            yield Problem(("futures", name), "changes no series. Give its futures `series` or a `factor`.")
        if taken := [each.path for each in subjects if owners.setdefault(each.path, name) != name]:
            message = f"covers {label(taken[0])}, as futures.{owners[taken[0]]} does. Keep it in one of them."
            yield Problem(("futures", name), message)
        if any(each.kind != "price" for each in subjects):
            sizes.append(len(spec.given) if spec.given else spec.count or MAX_FOUND)
    if prod(sizes) > MAX_COMBINATIONS:
        message = f"make {prod(sizes):,} sets of decisions, but the limit is {MAX_COMBINATIONS}. Use fewer."
        yield Problem(("futures",), message)
    for key, count in Counter(label(each.path) for each in _candidates(scenario)).items():
        if count > 1:
            yield Problem(("futures",), f"cannot tell apart two series that are both called {key}. Rename a unit.")


def _check_kinds(scenario: Scenario, name: str, subjects: list[Subject]) -> Iterator[Problem]:
    spec, path = scenario.futures[name], ("futures", name)
    if not spec.covers and name not in KINDS and not (spec.given and subjects):
        yield Problem(path, f"is not named after a kind of series. Rename it, or add `covers`. {suggest(name, KINDS)}")
        return
    present = {each.kind for each in _candidates(scenario)}
    for kind in spec.covers or [name] * (name in KINDS):
        if kind not in present:
            yield Problem(path, f"covers {kind}, but the scenario has no such series. Remove it.", fatal=not subjects)
        elif all(each.kind != kind for each in subjects):
            message = f"samples errors of {kind}, but no such forecast has an error model. Set its type to noisy."
            yield Problem(path, message, fatal=not subjects)


def _check_given(scenario: Scenario, name: str, profiles: Mapping[KeyPath, Profile]) -> Iterator[Problem]:
    subjects = {label(each.path): each for each in _candidates(scenario)}
    for future, spec in (scenario.futures[name].given or {}).items():
        for key in spec.series:
            path = ("futures", name, "given", future, "series", key)
            if key not in subjects:
                yield Problem(path, f"is not a series of a load, PV, wind or price. {suggest(key, subjects)}")
            elif path in profiles and subjects[key].kind != "price":
                values, rated_kw = profiles[path].values, subjects[key].rated_kw
                if values.min() < 0:
                    yield Problem(path, f"falls to {values.min():g} kW, but must not be negative. Correct it.")
                elif rated_kw and values.max() > rated_kw * (1 + 1e-5):
                    message = f"reaches {values.max():g} kW and is cut to rated_kw ({rated_kw:g})."
                    yield Problem(path, message, fatal=False)
