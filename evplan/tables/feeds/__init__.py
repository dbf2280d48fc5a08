"""JSON and GeoJSON as tables. `shapes` finds each list of rows that a document holds, `choice`
picks the one that is meant, `geojson` adds places, and `beside` reads what is said about the rows.
"""

from evplan.tables.feeds.reading import fill_from_json, is_json

__all__ = ["fill_from_json", "is_json"]
