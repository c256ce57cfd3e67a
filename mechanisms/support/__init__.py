"""What every layer stands on: errors, parameter checks, components, array types and laws."""
