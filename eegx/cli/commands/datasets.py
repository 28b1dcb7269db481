import textwrap

import click


@click.command("datasets")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the datasets that eegx can convert.

    With a NAME, show that dataset's licence, citation, forms and how to apply for it.
    """
    from eegx.conversion.registry import datasets

    if name is None:
        for known, facts in datasets().items():
            click.echo(f"{known:<9} {facts.get('summary', facts['title'])}")
        click.echo("\neegx ships no recordings: `eegx datasets NAME` says how to apply for them.")
        click.echo("For your own files, give `eegx convert` the path of a recipe.")
        return
    facts = datasets(name)
    forms = facts.pop("forms")
    click.echo(facts.pop("title"))
    for heading, text in facts.items():
        click.echo(f"\n{heading}\n{textwrap.indent(text, '  ')}")
    if forms:
        click.echo("\nforms (for --form; the first that is present is the default)")
    for form, text in forms.items():
        click.echo(f"  {form:<{max(map(len, forms))}}  {text}")
