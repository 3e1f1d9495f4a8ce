"""How results look: tables, summaries and plots. Only the plot modules import matplotlib."""
