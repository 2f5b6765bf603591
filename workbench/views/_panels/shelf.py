"""The feeders that every panel offers: bundled ones, the user's files, and improved ones.

A user's feeder is kept as the way to make it again: a path with the options of `wb.load`, or
another feeder's name with a plan. So it passes the same checks each time that it is opened.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from workbench._errors import InputError
from workbench.feeder import Feeder, base_of, feeders, load, loaded_by, model_of
from workbench.files import located
from workbench.planning import Result
from workbench.views._language import say
from workbench.views._panels import folder

Recipe = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Shelved:
    """A feeder under its name in the menus."""

    name: str
    feeder: Feeder
    recipe: Recipe = field(default_factory=dict)  # empty, if it is bundled or was given by code
    parent: "Shelved | None" = None  # that it improves
    warnings: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        return model_of(self.feeder).digest()

    @property
    def code(self) -> str:
        arguments = loaded_by(self.feeder)
        return f"wb.load({arguments})" if arguments else f"wb.views.panel_feeder({self.name!r})"

    def added_commands(self, load_scale: float) -> tuple[str, ...]:
        """Those that earlier plans, and a load scale, have added to the user's own model."""
        first = self
        while first.parent:
            first = first.parent
        feeder = self.feeder if load_scale == 1 else self.feeder.scaled(load_scale)
        return model_of(feeder).commands[len(model_of(first.feeder).commands) :]


_opened = dict[str, Shelved]()


def panel_feeder(name: str) -> Feeder:
    """A feeder that a panel was given, uploaded or has improved. Every panel offers these.

    name: as in a panel's menu.
    """
    return named(name).feeder


def names() -> list[str]:
    """The user's come first. One that improves a feeder which is not here is left out."""
    recipes = _recipes()

    def can_be_made(name: str) -> bool:
        if name in _opened or name in feeders():
            return True
        recipe = recipes.get(name)
        return recipe is not None and ("parent" not in recipe or can_be_made(recipe["parent"]))

    return [*sorted(filter(can_be_made, {*_opened, *recipes})), *feeders()]


def _recipes() -> dict[str, Recipe]:
    """Those in the folder, and those that could not be written there."""
    found = {}
    for file in folder.files_of("feeders"):
        with suppress(InputError):  # a damaged one is set aside, and the others still open
            recipe = folder.kept(file)
            found[recipe["name"]] = recipe
    return found | {name: one.recipe for name, one in _opened.items() if one.recipe}


@cache
def _bundled(name: str) -> Shelved:
    return Shelved(name, load(name))


def named(name: str) -> Shelved:
    if name in feeders():
        return _bundled(name)
    if name not in names():
        own = ", ".join(other for other in names() if other not in feeders())
        raise InputError(f"No panel has a feeder {name!r}. They have: {own}.")
    known = _opened.get(name)
    if known and (known.parent is None or known.parent is named(known.parent.name)):
        return known

    recipe = _recipes()[name]
    if "parent" in recipe:
        plan = recipe.get("plan") or folder.kept(folder.file_for("plans", name))
        _opened[name] = _improved(recipe | {"plan": plan})
    else:
        _opened[name] = _loaded(recipe)
    return _opened[name]


def _loaded(recipe: Recipe) -> Shelved:
    with warnings.catch_warnings(action="ignore"):  # the model has them too
        feeder = load(Path(recipe["path"]), **recipe["options"])
    base_of(feeder)  # a model that cannot be solved is refused here
    return Shelved(recipe["name"], feeder, recipe, warnings=model_of(feeder).doubts)


def _improved(recipe: Recipe) -> Shelved:
    parent, load_scale = named(recipe["parent"]), recipe["load_scale"]
    if recipe["plan"] is None:
        raise InputError(f"The plan of {recipe['name']} is no longer in {folder.FOLDER}.")
    with warnings.catch_warnings(record=True, action="always") as caught:
        feeder = parent.feeder if load_scale == 1 else parent.feeder.scaled(load_scale)
        feeder = feeder.apply(recipe["plan"])
    base_of(feeder)
    doubts = [str(one.message) for one in caught if one.category is UserWarning]
    if parent.digest != recipe["parent_digest"]:
        doubts.append(f"The plan was made for an earlier version of {parent.name}.")
    return Shelved(recipe["name"], feeder, recipe, parent, (*parent.warnings, *doubts))


def _free(name: str) -> str:
    taken, free, count = {*_opened, *_recipes(), *feeders()}, name, 1
    while free in taken:
        count += 1
        free = f"{name} {count}"
    return free


def _put(new: Shelved) -> Shelved:
    recipe = dict(new.recipe)
    try:
        if "plan" in recipe:
            folder.keep(folder.file_for("plans", new.name), recipe.pop("plan"))
        folder.keep(folder.file_for("feeders", new.name), recipe)
    except InputError as error:
        new = replace(new, warnings=(*new.warnings, str(error)))
    _opened[new.name] = new
    return new


def given(source: Feeder | str | Path) -> Shelved:
    """What a panel's function is called with. The notebook's own code makes it again."""
    if isinstance(source, str) and source in feeders():
        return _bundled(source)
    feeder = source if isinstance(source, Feeder) else load(source)
    digest, name = base_of(feeder).model.digest(), f"{feeder.name} ({say('yours')})"
    for one in _opened.values():
        if not one.recipe and one.name.startswith(name) and one.digest == digest:
            return one
    name = _free(name)
    _opened[name] = Shelved(name, feeder, warnings=model_of(feeder).doubts)
    return _opened[name]


def loaded(typed: str, options: dict[str, Any], as_before: bool = False) -> Shelved:
    """Reads the file anew. That takes the place of an earlier reading of the same file.

    as_before: the corrections of that earlier reading still hold.
    """
    if typed in feeders():
        return _bundled(typed)
    path, master = located(typed).resolve(), options.get("master")
    # A path within the folder stays true when the folder is moved.
    place = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    for recipe in _recipes().values():
        if recipe.get("path") == place and recipe["options"].get("master") == master:
            return _put(_loaded(recipe if as_before else recipe | {"options": options}))
    return _put(_loaded({"name": _free(_name_of(path, master)), "path": place, "options": options}))


def _name_of(path: Path, master: str | None) -> str:
    name, is_upload = path.name, path.parent.parent.name.startswith("uploads")
    if is_upload and path.is_dir():
        first, *others = sorted(file.name for file in path.iterdir())
        name = f"{first} (+{len(others)})"
    elif "master" in name.lower() and not is_upload:  # as every model's file is called
        name = f"{path.parent.name}/{name}"
    return f"{name}: {master}" if master else name


def improved(parent: Shelved, plan: Result, load_scale: float, study: str) -> Shelved:
    """The feeder with the plan carried out, at the load for which that was made."""
    name = f"{parent.name} + {say(study).lower()}"
    if load_scale != 1:
        name += f" ({say('load')} × {load_scale:g})"
    recipe = {"name": _free(name), "parent": parent.name, "parent_digest": parent.digest}
    new = _improved(recipe | {"load_scale": load_scale, "plan": plan})
    for one in _opened.values():
        if one.parent is parent and one.digest == new.digest:
            return one
    return _put(new)
