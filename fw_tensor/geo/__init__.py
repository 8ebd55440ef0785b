"""Geography: layers of lines, OpenStreetMap, points on streets, and maps of the answers."""
