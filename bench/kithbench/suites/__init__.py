"""The subcommands of `bench/run`, one in each module.

A suite's docstring is its help. It has `add_arguments(parser, cache)`, and `run(cache, arguments)`,
which yields a `Section` as soon as each is measured.
"""
