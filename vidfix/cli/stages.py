"""Defines `vidfix stages`."""

import json

import click


@click.command(short_help="List the stages, or describe one.")
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the config's JSON Schema.")
def stages(name: str | None, as_json: bool) -> None:
    """List the stages. With NAME, describe that one's methods and parameters."""
    from vidfix import stages as registry
    from vidfix.config.document import canonical
    from vidfix.config.schema import config_schema

    if as_json:
        schema = config_schema([canonical(name)] if name else registry.names())
        click.echo(json.dumps(schema, indent=2))
        return
    page = click.HelpFormatter(max_width=100)
    if name:
        _describe(canonical(name), page)
    else:
        page.write_dl([(each, registry.find(each).summary) for each in registry.names()])
    click.echo(page.getvalue(), nl=False)


def _describe(name: str, page: click.HelpFormatter) -> None:
    from vidfix import stages as registry
    from vidfix.config.parameters import parameters

    kind = registry.find(name)
    page.write_text(f"{name}: {kind.summary}")
    shared = {}
    for method, model in kind.methods.items():
        title = f"method {method}"
        if method == kind.default_method:
            title += " (default)"
        with page.section(title if method else "parameters"):
            if method:
                page.write_text(registry.summary(model))
            rows = []
            for each in parameters(model):
                if each.type == "area":
                    shared[each.name] = each.help
                else:
                    text = f"{each.help} {each.accepts.capitalize()}."
                    rows.append((f"{each.name} = {each.shown_default}", text))
            if model.measures:
                rows.append(("(measures)", ", ".join(model.measures)))
            if rows:
                page.write_dl(rows)
    with page.section("for every stage"):
        page.write_dl(list(shared.items()))
