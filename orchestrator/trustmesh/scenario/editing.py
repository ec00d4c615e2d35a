"""Changes a scenario file in place.

No comment is lost, even one beside a key that goes. The result is loaded before it replaces the file, in one step, so
a refused or interrupted edit leaves the file as it was.
"""

import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Array, Table

from trustmesh.checking import build, check, options_of
from trustmesh.reading.names import Roster
from trustmesh.reading.table import split_rows
from trustmesh.reading.text import read_text, shown
from trustmesh.reading.toml import comments, parse_toml
from trustmesh.scenario.loading import load_scenario
from trustmesh.scenario.model import Scenario
from trustmesh.topology.generators import KINDS, Paper
from trustmesh.topology.section import SOURCES, build_graph
from trustmesh.writing.files import drafted
from trustmesh_agent.errors import InputError

# Keeping a file's layout costs tomlkit some seconds a megabyte.
LARGEST_EDIT = 2_000_000

_log = logging.getLogger(__name__)

_SELECTORS = ("agents", "count", "share")

Pair = Sequence[str]


def set_topology(
    path: Path, keys: Mapping[str, Any], *, add: Sequence[Pair] = (), remove: Sequence[Pair] = ()
) -> Scenario:
    """Set keys of [topology] and drop those that no longer apply, then add and remove single edges.

    Paths in `keys` start from the working folder. Adding or removing turns a generator or a file into a list of edges.
    """
    keys = {key: _relative(value, path) if isinstance(value, Path) else value for key, value in keys.items()}
    if isinstance(degree := keys.get("degree"), float) and degree.is_integer():
        keys["degree"] = int(degree)
    if not keys and not add and not remove:
        raise InputError("There is nothing to change. Give --kind, --file, --edge or an option; see --help.")
    edit = _Edit(path)
    with edit.refusing():
        old = edit.wanted["topology"] if isinstance(edit.wanted.get("topology"), dict) else {}
        edit.wanted["topology"] = new = _merged(old, keys)
        share = _keep_share(edit.wanted, old, path) if _is_paper(old) and not _is_paper(new) else None
        if add or remove:
            _rewire(edit.wanted, add, remove, path)
        scenario = edit.commit()
    if share is not None:
        _log.warning("%s: share = %g replaces the paper's roles. Change it with `trustmesh roles set`.", path, share)
    return scenario


def set_roles(path: Path, keys: Mapping[str, Any], *, group: int | None = None, add: bool = False) -> Scenario:
    """Set keys of the [[malicious]] group numbered `group` from 1, of a new group, or else of every group."""
    chosen = [key for key in _SELECTORS if key in keys]
    if not keys:
        raise InputError("There is nothing to change. Give --agents, --count, --share or --none; see --help.")
    if len(chosen) > 1:
        raise InputError(f"--{chosen[0]} and --{chosen[1]} both choose the malicious agents. Give one.")
    if add and (group is not None or not chosen):
        raise InputError("--add makes a new group. Give it --agents, --count or --share, and no --group.")
    edit = _Edit(path)
    with edit.refusing():
        groups = _groups(edit.wanted, path)
        if add or not groups:
            groups.append({})
        if group is not None and not 1 <= group <= len(groups):
            raise InputError(f"{path}: there is no group {group}. Choose from 1 to {len(groups)}, or give --add.")
        targets = groups[-1:] if add else groups if group is None else [groups[group - 1]]
        if chosen and len(targets) > 1:
            raise InputError(
                f"{path}: there are {len(groups)} malicious groups. Give --group N to change one, --add for another,"
                " or --none first to start again."
            )
        for target in targets:
            for stale in (*_SELECTORS, *(["placement"] if "agents" in keys else [])) if chosen else ():
                if stale not in keys:
                    target.pop(stale, None)
            # A mean_trust for each agent by name cannot outlive a change of agents.
            if chosen and isinstance(target.get("mean_trust"), dict) and "mean_trust" not in keys:
                raise InputError(f"{path}: mean_trust lists the group's present agents. Give --mean-trust as well.")
            target.update(keys)
            if "placement" in keys and not {"count", "share"} & set(target):
                raise InputError(f"{path}: --placement applies to agents picked by --count or --share. Give one.")
        edit.wanted["malicious"] = groups
        return edit.commit()


def clear_roles(path: Path) -> Scenario:
    """Make every agent honest."""
    edit = _Edit(path)
    with edit.refusing():
        edit.wanted["malicious"] = []
        if not _is_paper(edit.wanted.get("topology")):
            del edit.wanted["malicious"]
        return edit.commit()


def split_names(arguments: Sequence[str]) -> list[list[str]]:
    """Each argument's comma-separated names. Double quotes protect a comma."""
    return [[name for _, row in split_rows(text, ",", Path("an option")) for name in row] for text in arguments]


def split_numbers(argument: str | None, option: str) -> float | list[float] | None:
    """One number, or several with commas between."""
    if argument is None:
        return None
    try:
        numbers = [float(part) for part in argument.strip("[]").split(",")]
    except ValueError:
        raise InputError(f"{option} is {shown(argument)}, but must be numbers such as 0.2 or 0,0.45.") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _relative(file: Path, scenario: Path) -> str:
    if file.is_absolute() or (not file.exists() and (scenario.parent / file).exists()):
        return file.as_posix()
    return Path(os.path.relpath(file.parent.resolve() / file.name, scenario.parent.resolve())).as_posix()


def _merged(old: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    kind = keys.get("kind", old.get("kind"))
    if any(source in keys for source in SOURCES) and ("kind" not in keys or kind != old.get("kind")):
        # Only the size means the same to every generator.
        sized = "kind" in keys and kind in KINDS and "agents" in options_of(KINDS[kind])
        old = {"agents": old["agents"]} if sized and isinstance(old.get("agents"), int) else {}
    stale = set()
    if kind == "random" and keys.keys() & {"degree", "probability"}:
        stale = {"degree", "probability"}
    elif kind == "geometric" and keys.keys() & {"agents", "positions"}:
        stale = {"agents", "positions"}
    elif kind == "grid" and "agents" in keys:
        stale = {"rows", "columns"}
    elif kind == "grid" and {"rows", "columns"} <= keys.keys() | old.keys() and keys.keys() & {"rows", "columns"}:
        stale = {"agents"}
    return keys | {key: value for key, value in old.items() if key not in stale and key not in keys}


def _is_paper(topology: object) -> bool:
    return isinstance(topology, dict) and topology.get("kind") == "paper"


def _keep_share(scenario: dict[str, Any], old: dict[str, Any], path: Path) -> float | None:
    """A group that relied on the paper's roles keeps its attack, and takes the same share of the new network."""
    for group in _groups(scenario, path):
        if not group.keys() & _SELECTORS:
            paper = build(Paper, {key: old[key] for key in old.keys() - {"kind"}}, f"{path}: topology")
            group["share"] = share = round(paper.malicious / (paper.honest + paper.malicious), 3)
            return share
    return None


def _groups(scenario: dict[str, Any], path: Path) -> list[dict[str, Any]]:
    """The groups in force: with no key at all, the paper's network has one."""
    implied: list[dict[str, Any]] = [{}] if _is_paper(scenario.get("topology")) else []
    groups = scenario.get("malicious", implied)
    groups = [groups] if isinstance(groups, dict) else groups
    if not isinstance(groups, list) or not all(isinstance(group, dict) for group in groups):
        raise InputError(f"{path}: malicious must be a list of groups. Start each with [[malicious]].")
    return groups


def _rewire(scenario: dict[str, Any], add: Sequence[Pair], remove: Sequence[Pair], path: Path) -> None:
    seed = check(scenario.get("seed", 0), int, f"{path}: seed")
    graph = build_graph(scenario["topology"], path.parent, seed, str(path))
    edges = {frozenset(pair): pair for pair in ([graph.agents[a], graph.agents[b]] for a, b in graph.edges.tolist())}
    for pair in (*remove, *add):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"{shown(','.join(pair))} is not an edge. Give two different names, as in a,b.")
    for pair in remove:
        if stranger := next((name for name in pair if name not in graph.index), None):
            raise InputError(f"{path}: {Roster(graph.agents).refusal(stranger)}")
        if not edges.pop(frozenset(pair), None):
            raise InputError(f"{path}: {pair[0]} and {pair[1]} are not neighbours, so there is no edge to remove.")
    for pair in add:
        edges.setdefault(frozenset(pair), list(pair))

    if graph.malicious and (groups := _groups(scenario, path)):
        # A list of edges brings no roles, so the paper's are written out.
        named = {"agents": list(graph.malicious)}
        scenario["malicious"] = [group if group.keys() & _SELECTORS else named | group for group in groups]
    # The order of the agents decides what the seed draws for each, so it is kept.
    agents = list(dict.fromkeys([*graph.agents, *(name for pair in add for name in pair)]))
    implied = list(dict.fromkeys(name for pair in edges.values() for name in pair))
    scenario["topology"] = {"edges": list(edges.values())} | ({} if agents == implied else {"agents": agents})


class _Edit:
    """A scenario's text, and in `wanted` the table that it should hold."""

    def __init__(self, path: Path) -> None:
        self._path, self._text = path, read_text(path)
        if len(self._text) > LARGEST_EDIT:
            raise InputError(
                f"{path}: the file is larger than {LARGEST_EDIT / 1e6:g} MB, the limit for editing."
                " Move its edges and values to files of their own."
            )
        self._found = parse_toml(self._text, path)
        self.wanted = deepcopy(self._found)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}\nThe edit was refused, and {self._path} is unchanged.") from None

    def commit(self) -> Scenario:
        scenario = load_scenario(deepcopy(self.wanted), folder=self._path.parent, name=str(self._path))
        if self.wanted != self._found:
            document = tomlkit.parse(self._text if self._text.endswith("\n") or not self._text else self._text + "\n")
            for key in ("topology", "malicious"):
                if self.wanted.get(key) != self._found.get(key):
                    _write_section(document, key, self._found.get(key), self.wanted.get(key))
            text = _with_comments_of(self._text, _tidied(document.as_string(), self._text))
            if parse_toml(text, self._path) != self.wanted:
                raise InputError(f"{self._path}: the file's layout cannot be kept. Make this change in an editor.")
            _replace(self._path, text)
        return scenario


def _write_section(document: tomlkit.TOMLDocument, key: str, old: Any, new: Any) -> None:
    item = document.get(key)
    if isinstance(item, Table) and isinstance(new, dict) and not item.is_super_table():
        _write_keys(item, old, new)
    elif isinstance(item, AoT) and new:
        for table, was, group in zip(item, old, new, strict=False):
            _write_keys(table, was, group)
        for group in new[len(old) :]:
            item.append(_table(group))
    else:
        # Inline and dotted forms become an ordinary table.
        document.pop(key, None)
        if new is None:
            return
        document[key] = _table(new) if isinstance(new, dict) else AoT([_table(g) for g in new]) if new else []


def _table(keys: dict[str, Any]) -> Table:
    table = tomlkit.table(is_super_table=False)
    _write_keys(table, {}, keys)
    return table


def _write_keys(table: Table, old: dict[str, Any], new: dict[str, Any]) -> None:
    # Comments below a table's last key often introduce the next table, so new keys go above them.
    body, trailing = table.value.body, []
    while body and body[-1][0] is None:
        trailing.append(body.pop())
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key not in old or old[key] != value:
            item = tomlkit.item(value)
            table[key] = item.multiline(len(item.as_string()) > 100) if isinstance(item, Array) else item
    body.extend(reversed(trailing))


def _tidied(new: str, old: str) -> str:
    """tomlkit puts a new top-level key between a table and its comment, and new groups hard against the last."""
    if "malicious = []" not in old:
        new = re.sub(r"(?m)^((?:#.*\n|\n)*+)(malicious = \[\]\n)\n?", r"\2\1", new, count=1)
    if new.count("[[malicious]]") > old.count("[[malicious]]"):
        new = re.sub(r"(?m)^([^#\n].*\n)(?=\[\[malicious\]\]$)", r"\1\n", new)
    return new.rstrip("\n") + "\n"


def _with_comments_of(old: str, new: str) -> str:
    """Put back, each on a line of its own, the comments that went with a key or a table."""
    lost = Counter(text for _, text in comments(old)) - Counter(text for _, text in comments(new))
    if not lost:
        return new
    before, after, remarks = old.split("\n"), new.split("\n"), dict(comments(old))
    lines = []
    for tag, i, j, start, stop in SequenceMatcher(None, before, after).get_opcodes():
        for remark in (remarks[line] for line in range(i, j) if tag != "equal" and line in remarks):
            if lost[remark] > 0:
                lost[remark] -= 1
                lines.append(remark)
        lines += after[start:stop]
    return "\n".join(lines)


def _replace(path: Path, text: str) -> None:
    target = path.resolve()
    if not os.access(target, os.W_OK):
        raise InputError(f"{path}: the file is read-only. Make it writable, or edit a copy.")
    newline = "\r\n" if b"\r\n" in target.read_bytes().replace(b"\0", b"") else "\n"
    with drafted(target, 0o600) as draft:
        with draft.open("w", encoding="utf-8", newline=newline) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(target, draft)
