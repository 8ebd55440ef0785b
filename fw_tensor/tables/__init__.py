"""Tables with columns, from text, workbooks, Parquet or frames, and the part that each column plays."""
