"""A function of what the user gave, made into a command with its arguments and options."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from xtail.cli.options import ARGUMENTS, FLAGS, PANELS, Given, Option

Run = Callable[[Given], None]


def with_options(
    *names: str, required: tuple[str, ...] = (), **helps: str
) -> Callable[[Run], Callable[..., None]]:
    """Take the arguments and options named. `helps` names more, with help of the command's own."""
    parameters = [
        _parameter(name, option, typer.Argument(metavar=option.metavar, help=option.help), True)
        for name, option in ARGUMENTS.items()
        if name in names
    ]
    for panel, options in PANELS.items():
        for name, option in options.items():
            if name in (*names, *required, *helps):
                declared = typer.Option(
                    *(option.flags or [FLAGS[name]]),
                    metavar=option.metavar,
                    help=helps.get(name, option.help),
                    rich_help_panel=panel,
                )
                parameters.append(_parameter(name, option, declared, name in required))

    def decorate(run: Run) -> Callable[..., None]:
        def command(**values: Any) -> None:
            run({name: value for name, value in values.items() if value not in (None, [])})

        command.__name__, command.__doc__ = run.__name__, run.__doc__
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return command

    return decorate


def _parameter(name: str, option: Option, declared: Any, required: bool) -> inspect.Parameter:
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else None,
        annotation=Annotated[option.type if required else option.type | None, declared],
    )
