"""`paretoq schema`."""

import typer


def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    from paretoq.study.json_schema import study_schema

    typer.echo(study_schema().encode(), nl=False)
