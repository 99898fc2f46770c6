"""Speed and memory beside other implementations: `python -m experiments.speed`.

Each group of rows is a module with a function `rows(data)` that yields `Row`s. To add a group,
write the module and name it in `GROUPS` in `__main__.py`. The baselines need the `bench` extra.
"""
