"""One self-contained HTML page, made from releases alone. It sees no private data and spends no budget."""
