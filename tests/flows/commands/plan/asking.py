"""Running `dealias plan` in this process, which saves the start of an interpreter for each request."""

import json

import typer

from flows.cli.plan_command import plan


def ask(folder, options, form="json"):
    """Return what the command writes for the options: the line, or the text of another format."""
    path = folder / f"plan.{form}"
    path.unlink(missing_ok=True)
    app = typer.Typer(add_completion=False)
    app.command()(plan)
    app([*options.split(), "-F", f"{form}:{path}"], standalone_mode=False)
    return json.loads(path.read_text()) if form == "json" else path.read_text()
