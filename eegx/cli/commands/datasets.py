import textwrap

import click


@click.command("datasets")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the datasets that eegx can convert.

    With a NAME, show that dataset's licence, citation, forms and how to apply for it.
    """
    from eegx.conversion.registry import dataset_names, named_converter

    if name is not None:
        converter = named_converter(name)
        click.echo(converter.title)
        for heading, text in converter.facts.items():
            click.echo(f"\n{heading}\n{textwrap.indent(text, '  ')}")
        if converter.forms:
            click.echo("\nforms (for --form; the first that is present is the default)")
            width = max(map(len, converter.forms))
            for form, text in converter.forms.items():
                click.echo(f"  {form:<{width}}  {text}")
        return
    for known in dataset_names():
        converter = named_converter(known)
        click.echo(f"{known:<9} {converter.facts.get('summary', converter.title)}")
    click.echo("\neegx ships no recordings: `eegx datasets NAME` says how to apply for them.")
    click.echo("For your own files, give `eegx convert` the path of a recipe.")
