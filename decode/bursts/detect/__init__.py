"""Step one, detection: finding the cells of one receiver that stand over its noise floor."""
