"""The layout of each command's --help, which shows the options' own metavars and not the names of Python's types."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    """A command whose help shows metavars. Typer's objects are typed `Any`, as their classes move between versions."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        required = [self._label(option) for option in self._of_kind(ctx, "option") if option.required]
        return [*(argument.metavar for argument in self._of_kind(ctx, "argument")), *required, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, kind in ("Arguments", "argument"), ("Options", "option"):
            if rows := [(self._label(parameter), self._text(parameter)) for parameter in self._of_kind(ctx, kind)]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _of_kind(self, ctx: Any, kind: str) -> list[Any]:
        return [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == kind]

    @staticmethod
    def _label(parameter: Any) -> str:
        flags = ", ".join(sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len))
        return f"{flags} {parameter.metavar or ''}".strip()

    @staticmethod
    def _text(parameter: Any) -> str:
        shows_default = isinstance(parameter.default, str | int | float) and not isinstance(parameter.default, bool)
        return str(parameter.help) + (f" [default: {parameter.default}]" if shows_default else "")
