"""From tables to text, Markdown, HTML, LaTeX and plots. No statistic is computed here."""
