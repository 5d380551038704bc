"""SurveyDesign, Census and Totals, each beside the variance that it implies."""
