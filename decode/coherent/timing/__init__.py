"""The receivers' clocks and delays, to the precision that phases need."""
