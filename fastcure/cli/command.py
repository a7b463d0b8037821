"""What every command shares: help in sections, options in bundles, and errors without a traceback."""

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import click

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def with_flags(message: str) -> str:
    """Turn the library's `keywords` into the running command's flags, where it has them."""
    context = click.get_current_context(silent=True)
    options = [p for p in context.command.params if isinstance(p, click.Option)] if context else []
    flags = {option.name: option.opts[0] for option in options}
    return re.sub(r"`(\w+)`", lambda match: flags.get(match[1], match[0]), message)


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def tell(message: str) -> None:
    """Write a message to standard error."""
    click.echo(printable(with_flags(message)), err=True)


class Option(click.Option):
    """An option that help lists under `section`."""

    def __init__(self, *declarations: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*declarations, **settings)
        self.section = section


class Command(click.Command):
    """Give `cls=Command` to `click.command`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["arguments"] = list(args)  # as they were typed
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            _discard_output()
            ctx.exit(CLOSED_PIPE)
        except OSError as error:
            _discard_output()
            _refuse(
                f"{error.filename or 'cannot write the output'}: {error.strerror}." if error.strerror else str(error)
            )
        except ValueError as error:
            _refuse(str(error))
        except MemoryError:
            _refuse("there is not enough memory. Ask for less at once.")


class Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _refuse(message: str) -> NoReturn:
    tell(f"Error: {message}")
    raise click.exceptions.Exit(BAD_INPUT)


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would complain again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def bundle(name: str, build: Callable[[dict[str, Any]], Any], *parameters: click.Parameter) -> Decorator:
    """Add parameters to a command, which receives one argument, `name`, built from those that were given."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def command(**arguments: Any) -> Any:
            values = {str(parameter.name): arguments.pop(str(parameter.name)) for parameter in parameters}
            given = {key: value for key, value in values.items() if value is not None and value != ()}
            return function(**arguments, **{name: build(given)})

        command.__dict__["__click_params__"] = [*getattr(function, "__click_params__", ()), *reversed(parameters)]
        return command

    return decorate
