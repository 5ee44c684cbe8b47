"""A page of tables as text, HTML, LaTeX, Markdown, Word or a spreadsheet."""
