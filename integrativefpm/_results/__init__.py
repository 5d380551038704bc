"""What a fit returns: the result, its summary, diagnostics, plots and exports."""
