"""Spreadsheets in and out. Nothing here knows of HTTP or Redis.

A file becomes sheets of cells (`text_files`, `workbooks`), a sheet becomes tables (`tables`), a table becomes entries
(`quotes`, `names`, `rates`, `facts`), and the entries of all files become markets (`markets`). `reader` runs the steps.
"""
