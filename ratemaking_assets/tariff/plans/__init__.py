"""A rating plan in plain tables or a workbook, read as a `Tariff`.

`sheets` finds the tables, `parts` tells what each holds, `axes` reads a factor's levels or bands,
and `assembly` makes the tariff.
"""
