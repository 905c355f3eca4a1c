"""Stand-ins for radios, beneath the vendors' real libraries. Each models its radio's filter and its failures."""
