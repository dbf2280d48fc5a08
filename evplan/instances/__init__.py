"""Schemas, table readers, importers and the bundled cases."""
