"""Bytes to a raw table: text, workbooks, R, SAS, SQL and archives."""
