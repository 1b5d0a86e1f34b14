"""Print the reference of commands: python docs/commands.py > docs/commands.md"""

import click

from wimf_hpc.cli.main import main

INTRODUCTION = """\
# Commands

This page is each command's `--help`, written out by `python docs/commands.py`.

Commands never prompt. Results go to standard output; progress and logs go to standard error.

## Job files

`--job FILE` reads settings from TOML, one `name = value` a line. A name is that of a flag, with
`_` or `-`. One file can serve every command, and each takes the settings that it knows.

```toml
archive = "bridge.zarr"   # Paths start from the job file's folder.
band = [0.5, 80]
temporal = false
```

Flags override the file. An unknown name is an error. [jobs/](../jobs) has files to copy.
"""


def section(context):
    return f"\n## {context.command_path}\n\n```text\n{context.get_help()}\n```\n"


if __name__ == "__main__":
    width = {"terminal_width": 100, "max_content_width": 100}
    top = click.Context(main, info_name="wimf-hpc", **width, **main.context_settings)
    names = main.list_commands(top)
    below = [click.Context(main.get_command(top, name), top, name) for name in names]
    print(INTRODUCTION + "".join(map(section, [top, *below])), end="")
