"""The `workbench` command."""

import argparse
import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from urllib.parse import urlencode

import workbench as wb
from workbench._head_start import compile_meanwhile
from workbench._notebooks import LANGUAGE_VARIABLE, LANGUAGES, in_language, language_of, notebooks
from workbench._paths import NOTEBOOKS
from workbench.files import csv_bytes, write_file
from workbench.theses import THESES

__all__ = ["main"]

_SERVER_CONFIG = Path(__file__).with_name("_server_config.py")
_LAB_SETTINGS = Path(__file__).with_name("_lab_settings")  # a saved lesson keeps its widgets
_INDEX, _APP = "00_index.ipynb", "panels.ipynb"
# Each load of the app starts a kernel, whose work is on disk. A lesson's may hold unsaved results.
_APP_KERNEL_S, _LESSON_KERNEL_S = 30, 3600
_KEPT_IN_ANOTHER_LANGUAGE = {
    "en": "Kept the {} notebooks in {}, which are in Portuguese: they may hold your work. Their "
    "figures and panels will be in English. For the English text, name a new folder.",
    "pt": "Os {} notebooks em {} estão em inglês, e foram mantidos, pois podem conter o seu "
    "trabalho. Os gráficos e os painéis sairão em português. Para o texto em português, indique "
    "uma pasta nova.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, 1 if a ledger row fails, or 2 for bad input."""
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy console cannot print every name
    try:
        return int(options.run(options))
    except BrokenPipeError:  # as in `workbench reproduce | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (wb.InputError, wb.ConvergenceError, OSError) as error:
        print(f"workbench: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="workbench", description=wb.__doc__)
    try:
        parser.add_argument("--version", action="version", version=version("feeder-workbench"))
    except PackageNotFoundError:
        parser.add_argument("--version", action="version", version="not installed")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    lab = commands.add_parser(
        "lab", help="copy the notebooks to a folder and open JupyterLab there"
    )
    lab.add_argument("folder", nargs="?", type=Path, metavar="DIR")
    lab.add_argument("--lang", choices=LANGUAGES, default="en", help="of the lessons and panels")
    lab.add_argument("--port", type=int, help="by default the first free one from 8888")
    lab.add_argument("--no-browser", action="store_true", help="print the address instead")
    lab.add_argument("--app", action="store_true", help="serve the panels alone, with no code")
    lab.set_defaults(run=_lab)

    reproduce = commands.add_parser("reproduce", help="set each published value beside ours")
    reproduce.add_argument(
        "thesis", nargs="?", metavar="THESIS", help=f"{', '.join(THESES)}; by default all"
    )
    reproduce.add_argument("--full", action="store_true", help="run each thesis's whole protocol")
    reproduce.set_defaults(run=_reproduce)

    mark = commands.add_parser("mark", help="mark the files that students have handed in")
    mark.add_argument("folder", type=Path, metavar="DIR")
    mark.add_argument("--csv", type=Path, metavar="FILE", help="write the marks there too")
    mark.set_defaults(run=_mark)

    solve = commands.add_parser("solve", help="solve and check a feeder")
    solve.add_argument("feeder", metavar="FEEDER", help="a bundled name, or a path")
    solve.add_argument("--master", help="which master file, in a folder or zip that has several")
    solve.add_argument("--base-kv-ll", type=float, metavar="KV", help="for tables that give none")
    solve.set_defaults(run=_solve)
    return parser


def _copy_notebooks(folder: Path, language: str) -> None:
    in_another_language = []
    for notebook in notebooks():
        copy, content = folder / notebook.relative_to(NOTEBOOKS), in_language(notebook, language)
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            with copy.open("xb") as file:
                file.write(content)
        except FileExistsError:
            if copy.is_file() and language_of(copy, notebook) not in (language, None):
                in_another_language.append(copy)
            elif not copy.is_file() or copy.read_bytes() != content:
                print(f"Kept your {copy}. For a fresh copy, rename it or name another folder.")
    if in_another_language:
        print(_KEPT_IN_ANOTHER_LANGUAGE[language].format(len(in_another_language), folder))


def _lab(options: argparse.Namespace) -> int:
    usual = Path(f"workbench-notebooks-{options.lang}".removesuffix("-en"))
    folder = (options.folder or usual).expanduser()
    try:
        _copy_notebooks(folder, options.lang)
    except OSError as error:
        raise wb.InputError(
            f"Cannot use {folder}: {error.strerror}. Name a folder that you can write to."
        ) from None
    environment, port = os.environ | {LANGUAGE_VARIABLE: options.lang}, options.port
    if options.app:
        command = ["voila", _APP, "--Voila.ip=127.0.0.1", "--token"]
        # Voilà would serve the folder's pictures and scripts to anyone, with no token.
        command.append("--VoilaConfiguration.file_denylist=.*")
        command += _ending_abandoned_kernels(_APP_KERNEL_S)
    else:
        command = ["jupyterlab", "--ServerApp.ip=127.0.0.1", "--ServerApp.root_dir=."]
        command += [f"--config={_SERVER_CONFIG}", f"--LabApp.app_settings_dir={_LAB_SETTINGS}"]
        command += _ending_abandoned_kernels(_LESSON_KERNEL_S)
        token = environment["JUPYTER_TOKEN"] = os.getenv("JUPYTER_TOKEN") or secrets.token_hex(24)
        port = _free_port(port or 8888)
        print(f"To sign in, open http://127.0.0.1:{port}/?{urlencode({'token': token})}")
        if getattr(os, "geteuid", lambda: 1)() == 0:
            command.append("--allow-root")  # as in a container
        if (folder / _INDEX).exists():
            command.append(f"--LabApp.default_url=/lab/tree/{_INDEX}")
    command = [sys.executable, "-m", *command, *["--no-browser"] * options.no_browser]
    if port:
        command.append(f"--port={port}")
    compile_meanwhile()
    return _serve(command, folder, environment)


def _ending_abandoned_kernels(idle_s: int) -> list[str]:
    """Those that no page is connected to, once they have been idle so long."""
    settings = {"cull_idle_timeout": idle_s, "cull_interval": idle_s // 6}
    return [f"--MappingKernelManager.{name}={value}" for name, value in settings.items()]


def _free_port(first: int) -> int:
    for port in range(max(first, 1), min(first + 50, 65536)):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) != 0:  # nothing answers there
                return port
    raise wb.InputError(f"No port from {first} on is free. Give another with --port.")


def _serve(command: list[str], folder: Path, environment: dict[str, str]) -> int:
    if os.name == "posix":  # so that the server itself gets Ctrl-C and every other signal
        sys.stdout.flush()
        os.chdir(folder)
        os.execve(command[0], command, environment)
    return subprocess.call(command, cwd=folder, env=environment)


def _reproduce(options: argparse.Namespace) -> int:
    ledger = wb.reproduce(options.thesis, full=options.full, progress=True)
    width = ledger["item"].str.len().max()
    for thesis, rows in ledger.groupby("thesis", sort=False):
        print(f"{thesis:{width}} {'published':>12} {'ours':>12}  {'verdict':13}  note")
        for row in rows.itertuples():
            print(
                f"{row.item:{width}} {row.published:12.8g} {row.ours:12.7g} "
                f" {row.verdict:13}  {row.note}"
            )
        print()
    for thesis, rows in ledger.groupby("thesis", sort=False):
        print(
            f"{thesis}: "
            + ", ".join(f"{n} {verdict}" for verdict, n in rows.verdict.value_counts().items())
        )
    for item in ledger.attrs["failed"]:
        print(f"Should match, and does not: {item}", file=sys.stderr)
    return int(bool(ledger.attrs["failed"]))


def _mark(options: argparse.Namespace) -> int:
    from workbench.course import mark  # which loads the figures too, and so takes a second

    marks = mark(options.folder)
    print(marks.astype(object).fillna("").to_string(index=False))
    if options.csv:
        write_file(options.csv, csv_bytes(marks), overwrite=False)
    return 0


def _solve(options: argparse.Namespace) -> int:
    feeder = wb.load(options.feeder, master=options.master, base_kv_ll=options.base_kv_ll)
    flow = feeder.solve()
    print(f"{feeder.name}: {len(flow.buses)} buses, {len(flow.nodes)} live phase nodes")
    print(
        f"Source     {flow.source_kw:.2f} kW, {flow.source_kvar:.2f} kvar, "
        f"power factor {flow.source_pf:.3f}"
    )
    print(f"Loss       {flow.loss_kw:.2f} kW")
    print(f"Voltage    {flow.vmin_pu:.4f} to {flow.vmax_pu:.4f} pu")
    print(f"Unbalance  up to {flow.max_unbalance_pct:.2f} %\n")
    for finding in feeder.check().itertuples():
        print(
            f"{finding.level}: {finding.what}\n    where: "
            f"{finding.where}\n    remedy: {finding.remedy}"
        )
    return 0


if __name__ == "__main__":
    sys.exit(main())
