"""Columns of numbers in text, as oscilloscopes, ADC tools and spreadsheets export them."""
